"""A module's source: what it defines, where its other names come from, and its comments."""

from __future__ import annotations

import ast
import functools
import importlib
import inspect
import io
import tokenize
from typing import Any, NamedTuple

from bmsstream.errors import InputError


class NotTranslatable(InputError):
    """The source goes beyond what the C can be generated from."""


class Definition(NamedTuple):
    """A function, a class or a constant at the top of a module."""

    module: Module
    name: str
    node: Any

    @property
    def value(self) -> Any:
        return getattr(self.module.imported, self.name)


class Module:
    def __init__(self, name: str) -> None:
        self.name, self.imported = name, importlib.import_module(name)
        source = inspect.getsource(self.imported)
        self.tree, self.lines = ast.parse(source), source.splitlines()
        tokens = tokenize.generate_tokens(io.StringIO(source).readline)
        self.comments = {t.start[0]: t.string.lstrip("# ") for t in tokens if t.type == tokenize.COMMENT}
        self.defined: dict[str, Definition] = {}
        self.imports: dict[str, str] = {}
        for node in self.tree.body:
            if isinstance(node, ast.ImportFrom):
                self.imports |= {alias.name: str(node.module) for alias in node.names if not alias.asname}
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                self.defined[node.name] = Definition(self, node.name, node)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                self.defined |= {name: Definition(self, name, node) for name in stored_names(node)}

    def find(self, name: str) -> Definition | None:
        """Follow a name through imports within its own top package."""
        home = self.imports.get(name, "")
        is_ours = home.partition(".")[0] in (self.name.partition(".")[0], "bmsstream")
        if name not in self.defined and is_ours and home != self.name:
            return module_named(home).find(name)
        return self.defined.get(name)

    def refuse(self, node: Any, cause: str) -> NotTranslatable:
        return NotTranslatable(f"{self.imported.__file__}, line {node.lineno}: {cause}")

    def comments_in(self, first: int, last: int) -> str:
        return " ".join(self.comments[line] for line in range(first, last + 1) if line in self.comments)


@functools.cache
def module_named(name: str) -> Module:
    return Module(name)


def definition_of(value: Any) -> Definition:
    return module_named(value.__module__).defined[value.__name__]


def stored_names(*nodes: ast.AST) -> list[str]:
    """Once for each time that it is assigned."""
    names = (part for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def text_after(body: list[ast.stmt], node: ast.stmt) -> str:
    """The docstring that follows a constant or a field, if one does."""
    following = body[body.index(node) + 1 :][:1]
    return inspect.cleandoc(following[0].value.value) if following and is_text(following[0]) else ""  # type: ignore[attr-defined]


def is_text(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)
