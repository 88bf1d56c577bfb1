"""Where each variable is declared: in the innermost block that holds all its uses, as late as may be."""

from __future__ import annotations

import ast
from collections import defaultdict
from typing import Any

from bmsstream.cexport.translator.modules import stored_names


class Scopes:
    def __init__(self, body: list[ast.stmt], names: set[str]) -> None:
        self.at: dict[tuple[ast.stmt, str], bool] = {}
        """The assignments that declare a variable, and whether it then stays as it is."""
        self.before: dict[ast.stmt, list[str]] = defaultdict(list)
        """The variables that a statement's branches set for later ones."""
        for name in sorted(names):
            self._declare(body, name)

    def _declare(self, block: list[ast.stmt], name: str) -> None:
        users = [statement for statement in block if mentions(statement, name)]
        if users and _sets(users[0], name):
            self.at[users[0], name] = stored_names(*users).count(name) == 1
        elif all(_keeps_inside(user, name) for user in users):
            for inner in (inner for user in users for inner in _blocks(user)):
                self._declare(inner, name)
        else:
            self.before[users[0]].append(name)


def mentions(node: ast.AST, name: str) -> bool:
    return any(isinstance(part, ast.Name) and part.id == name for part in ast.walk(node))


def _blocks(statement: Any) -> list[list[ast.stmt]]:
    return [statement.body, statement.orelse] if isinstance(statement, ast.If | ast.For | ast.While) else []


def _sets(statement: ast.stmt, name: str) -> bool:
    is_assignment = isinstance(statement, ast.Assign | ast.AnnAssign)
    return is_assignment and name in stored_names(statement) and not mentions(statement.value, name)  # type: ignore[attr-defined]


def _keeps_inside(statement: Any, name: str) -> bool:
    """Whether no value of the variable enters any of the statement's blocks."""
    if not _blocks(statement) or mentions(getattr(statement, "test", None) or statement.iter, name):
        return False
    for block in _blocks(statement):
        users = [inner for inner in block if mentions(inner, name)]
        if users and not _sets(users[0], name) and not all(_keeps_inside(user, name) for user in users):
            return False
    return True
