"""Which package may import which, and that no modules import each other in a circle."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import bmsstream

PACKAGE = Path(__file__).parents[1] / "bmsstream"
BASICS = {"arrays", "errors", "files", "jit"}
ALLOWED = {
    "model": BASICS,
    "runtime": BASICS | {"model"},
    "training": BASICS | {"model", "logs"},
}


def imports(path):
    """Every module that a file imports, also inside functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_modules_import_each_other_in_a_circle():
    """An import counts wherever it stands: in a function, or only for the type checker."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for package in (PACKAGE, PACKAGE.with_name("firmware_sim"))
        for path in package.rglob("*.py")
    }
    homes = {f"bmsstream.{name}": f"bmsstream.{home}" for name, home in bmsstream._HOMES.items()}

    def module_of(name):
        return name if name in paths else homes.get(name, name.rpartition(".")[0])

    # The top package loads a name only when it is asked for, so that counts as the asker's import of the name's home.
    graph = {module: set(map(module_of, imports(path))) for module, path in paths.items() if module != "bmsstream"}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


@pytest.mark.parametrize("package", ALLOWED)
def test_training_and_runtime_meet_only_in_the_model(package):
    for path in (PACKAGE / package).rglob("*.py"):
        # Validation streams logs through a trial model, by the public class as a user would.
        allowed = ALLOWED[package] | {package} | ({"Estimator", "Estimates"} if path.name == "validation.py" else set())
        assert {name.split(".")[1] for name in imports(path) if name.startswith("bmsstream.")} <= allowed, path


@pytest.mark.parametrize("name", ["firmware_sim", "bmsstream.cli"])
def test_only_the_command_line_imports(name):
    users = {path for path in PACKAGE.rglob("*.py") if any(module.startswith(name) for module in imports(path))}
    assert {path.relative_to(PACKAGE).parts[0] for path in users} <= {"cli", "__main__.py"}
    assert users


def test_the_runtime_needs_only_numpy_and_numba():
    paths = [
        *(PACKAGE / "runtime").rglob("*.py"),
        *(PACKAGE / "model").glob("*.py"),
        *(PACKAGE / "jit").glob("*.py"),
        *(PACKAGE / f"{n}.py" for n in BASICS - {"jit"}),
    ]
    outside = {name.split(".")[0] for path in paths for name in imports(path)} - sys.stdlib_module_names
    assert outside == {"bmsstream", "numpy", "numba"}


def test_help_imports_nothing_heavy():
    script = """
import contextlib, io, sys
from bmsstream.cli import COMMANDS, main
for words in [[], *([name] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()) as out:
        main([*words, "--help"])
    assert "usage" in out.getvalue()
print(*{"numpy", "numba", "scipy", "matplotlib", "rich"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
