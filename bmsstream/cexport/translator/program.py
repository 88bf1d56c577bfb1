"""Files of C in which a marker stands for all that their hand-written part needs of the kernel.

A function is defined in the first file that needs it. A later file that may rely on that one only declares it.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bmsstream.cexport.translator import declarations, kinds
from bmsstream.cexport.translator.functions import translated
from bmsstream.cexport.translator.modules import Definition, Module, definition_of, module_named
from bmsstream.cexport.translator.text import broken, comment

MARKER = "/* GENERATED */\n"
_HINTS = {"kernel": "SMALL ", "quick": "QUICK ", "inlined": "INLINE "}


class Program:
    """`modules` hold the names that the hand-written C may use. `c_names` renames structs in the headers.

    With `is_small`, the compiler is asked to keep every function short.
    """

    def __init__(
        self, modules: Iterable[str], c_names: Mapping[str, str], prefix: str = "bms_soc", is_small: bool = False
    ) -> None:
        self._hints = dict.fromkeys(_HINTS, _HINTS["kernel"]) if is_small else _HINTS
        self._modules, self._c_names, self._prefix = [module_named(name) for name in modules], c_names, prefix
        self._public: dict[Definition, None] = {}
        self._lengths: set[Definition] = set()

    def header(self, text: str) -> str:
        """The marker becomes the structs that the text names. One that it declares itself is left to it."""
        structs = {self._public_name(found.value): found for found in self._structs()}
        named = [structs[name] for name in re.findall(r"\w+_t\b", _bare(text)) if name in structs]
        self._public |= {found: None for found in named if f"}} {self._public_name(found.value)};" in text}
        lengths: list[str] = []
        blocks: list[list[str]] = []

        def length_of(constant: Definition) -> str:
            name = f"{self._prefix.upper()}_{constant.name}"
            if constant not in self._lengths and not declarations.is_by_hand(constant):
                self._lengths.add(constant)
                lengths.append(f"#define {name} {constant.value}")
            return name

        def declare(found: Definition) -> None:
            self._public[found] = None
            lines, needs = declarations.members(found, self._public_name, length_of)
            for need in needs:
                if need not in self._public:
                    declare(need)
            name = self._public_name(found.value)
            ends = (
                (f"struct {name[:-1]}s {{", "};")
                if f"{name[:-1]}s {name};" in text
                else ("typedef struct {", f"}} {name};")
            )
            blocks.append([*comment(ast.get_docstring(found.node) or ""), ends[0], *lines, ends[1]])

        for found in named:
            if found not in self._public:
                declare(found)
        return text.replace(MARKER, _joined([lengths, *blocks]))

    def sources(self, texts: Mapping[str, str], relies_on: Mapping[str, Sequence[str]]) -> dict[str, str]:
        """Each marker serves the text up to the next, so that part of a file can be compiled out."""
        defined: dict[str, set[Definition]] = {}
        borrowed: dict[str, set[Definition]] = {}
        for name, text in texts.items():
            borrowed[name] = {found for other in relies_on[name] for found in defined[other] if _is_linked(found)}
            used = self._closure(self.named_in(text), borrowed[name])
            defined[name], borrowed[name] = used - borrowed[name], used & borrowed[name]
        made = {}
        for name, text in texts.items():
            lent = {found for other in texts if name in relies_on[other] for found in borrowed[other]} & defined[name]
            first, *parts = text.split(MARKER)
            done: set[Definition] = set()
            for part in parts:
                new = self._closure([*lent, *self.named_in(part)], borrowed[name]) - done
                first += _joined(self._blocks(new, done, borrowed[name], lent)) + part
                done |= new
            made[name] = first
        return made

    def named_in(self, text: str) -> list[Definition]:
        """Functions that it calls, and constants and types."""
        names = re.findall(r"\b[a-z]\w*(?=\()|\b[A-Z]\w*", _bare(text))
        found = (module.find(name) for name in dict.fromkeys(names) for module in self._modules)
        return [
            each for each in dict.fromkeys(found) if each and (each.module in self._modules or not each.name.islower())
        ]

    def _structs(self) -> list[Definition]:
        found = (module.find(name) for module in self._modules for name in (*module.defined, *module.imports))
        types = (each for each in found if each and isinstance(each.node, ast.ClassDef) and _is_type(each.value))
        return sorted(types, key=lambda each: each.name in self._c_names)  # of two with one name in C, the later counts

    def _public_name(self, kind: type) -> str:
        snake = re.sub(r"\B([A-Z])", r"_\1", kind.__name__).lower()
        return f"{self._prefix}_{self._c_names.get(kind.__name__, snake)}_t"

    def _closure(self, roots: Iterable[Definition], borrowed: set[Definition]) -> set[Definition]:
        found, waiting = set(), list(roots)
        while waiting:
            if (each := waiting.pop()) not in found:
                found.add(each)
                waiting += self._text(each, borrowed, set())[1]
        return found

    def _text(
        self, found: Definition, borrowed: set[Definition], lent: set[Definition]
    ) -> tuple[list[str], list[Definition]]:
        """A definition's lines, and what they need."""
        if isinstance(found.node, ast.ClassDef):
            if found in self._public:
                return [f"typedef {self._public_name(found.value)} {found.name};"], []
            lengths: list[Definition] = []

            def length_of(length: Definition) -> str:
                lengths.append(length)
                return length.name

            lines, needs = declarations.members(found, kinds.type_name, length_of)
            return [
                *comment(ast.get_docstring(found.node) or ""),
                "typedef struct {",
                *lines,
                f"}} {found.name};",
            ], needs + lengths
        if not isinstance(found.node, ast.FunctionDef):
            return declarations.constants(found)
        function = translated(found)
        if function.how == "by_hand":
            return [], []
        declared = [
            f"#define {found.name}(...) {self._prefix}_private_{found.name}(__VA_ARGS__)",
            *broken(function.heading() + ";"),
        ]
        if found in borrowed:
            types = (
                kinds.element_of(k) if kinds.is_array(k) else k
                for k in (*function.parameters.values(), function.returns)
            )
            return declared, [definition_of(kind) for kind in types if _is_type(kind)]
        return function.text("SHARED_" * (found in lent) + self._hints[function.how]), function.needs

    def _blocks(
        self, new: set[Definition], done: set[Definition], borrowed: set[Definition], lent: set[Definition]
    ) -> list[list[str]]:
        """Module by module, each after those that it imports, and within one as the Python has them."""
        for found in new:
            if twin := next((other for other in new | done if other.name == found.name and other != found), None):
                raise found.module.refuse(
                    found.node, f"{twin.module.name} has a `{found.name}` too; C needs them apart"
                )
        public = sorted((found for found in new if found in self._public), key=lambda found: found.name)
        blocks = [[line for found in public for line in self._text(found, borrowed, lent)[0]]]
        renamed = [self._text(found, lent, set())[0][0] for found in sorted(new & lent, key=lambda found: found.name)]
        blocks += [
            ["/* The library's other files call these too, so the linker knows them by longer names. */", *renamed]
        ] * bool(renamed)
        written = {found.node for found in done}
        for module in _in_import_order(sorted({found.module for found in new}, key=lambda module: module.name)):
            own = {
                found.node: found
                for found in new
                if found.module is module and found.node not in written and found not in self._public
            }
            texts = [self._text(own[node], borrowed, lent)[0] for node in sorted(own, key=lambda node: node.lineno)]
            is_home = any(_is_linked(found) and found not in borrowed for found in own.values())
            about = f"\n\n{ast.get_docstring(module.tree)}" if is_home else ""
            if any(texts):
                blocks += [comment(f"---- {module.name.partition('.')[2].replace('.', '/')}.py ----{about}"), *texts]
        return blocks


def _is_type(kind: Any) -> bool:
    return kinds.is_struct(kind) or kinds.is_tuple(kind)


def _is_linked(found: Definition) -> bool:
    return isinstance(found.node, ast.FunctionDef) and translated(found).how in ("kernel", "quick")


def _bare(text: str) -> str:
    return re.sub(r'/\*.*?\*/|"[^"\n]*"', "", text, flags=re.DOTALL)


def _joined(blocks: list[list[str]]) -> str:
    return "\n".join("\n".join(block) + "\n" for block in blocks if block)


def _in_import_order(modules: list[Module]) -> list[Module]:
    ordered: dict[Module, None] = {}

    def visit(module: Module) -> None:
        if module not in ordered:
            for found in filter(None, map(module.find, module.imports)):
                visit(found.module)
            ordered[module] = None

    for module in modules:
        visit(module)
    return [module for module in ordered if module in modules]
