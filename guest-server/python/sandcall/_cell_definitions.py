"""Remembers the statement that gave each of the cells' names its value, for `_cell_sharing` to run it again."""

from __future__ import annotations

import ast
import builtins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HOOK = "__sandcall_defined__"
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Definition:
    def __init__(self, names: list[str], statement: ast.stmt, futures: list[ast.stmt], filename: str) -> None:
        self.names = names
        self.statement = statement
        self.is_assignment = not isinstance(statement, _DEFINITIONS)
        self._futures = futures
        self._filename = filename

    def compile(self) -> Any:
        return compile(ast.Module([*self._futures, self.statement], []), self._filename, "exec", dont_inherit=True)


class Definitions:
    def __init__(self, names: dict[str, Any]) -> None:
        self.names = names
        # `import a.b` binds only `a`, so the names alone do not say what was imported.
        self.imports: list[str] = []
        self._all: list[Definition] = []
        # With the value's id, and not the value, which `del` must be able to free.
        self._latest: dict[str, tuple[Definition, int]] = {}
        vars(builtins)[_HOOK] = self._record

    def of(self, name: str) -> Definition | None:
        definition, identity = self._latest.get(name, (None, 0))
        return definition if identity == id(self.names.get(name)) else None

    def watch(self, tree: ast.Module, filename: str) -> None:
        """Adds a call after each definition, since only running the cell shows which of them take effect."""
        futures: list[ast.stmt] = [
            node for node in tree.body if isinstance(node, ast.ImportFrom) and node.module == "__future__"
        ]

        def visit(body: list[Any], outermost: bool) -> None:
            statements, body[:] = body[:], []
            for statement in statements:
                body.append(statement)
                if isinstance(statement, ast.Import):
                    self.imports += [alias.name for alias in statement.names]
                elif names := _defined_names(statement, outermost):
                    call = ast.Call(ast.Name(_HOOK, ast.Load()), [ast.Constant(len(self._all))], [])
                    body.append(ast.fix_missing_locations(ast.copy_location(ast.Expr(call), statement)))
                    self._all.append(Definition(names, statement, futures, filename))
                else:
                    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
                        visit(getattr(statement, field, []), False)

        visit(tree.body, True)

    def _record(self, index: int) -> None:
        definition = self._all[index]
        for name in definition.names:
            self._latest[name] = (definition, id(self.names.get(name)))


def _defined_names(statement: ast.AST, outermost: bool) -> list[str]:
    if isinstance(statement, _DEFINITIONS):
        return [statement.name]
    if isinstance(statement, ast.ImportFrom) and statement.module != "__future__":
        return [alias.asname or alias.name for alias in statement.names]
    # Assignments within blocks are left alone, so that loops run at full speed.
    if not (outermost and isinstance(statement, (ast.Assign, ast.AnnAssign)) and statement.value):
        return []
    # Running these again would give a different value, since they have state or depend on when they ran.
    if any(isinstance(node, (ast.GeneratorExp, ast.Await)) for node in ast.walk(statement.value)):
        return []
    target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
    return [node.id for node in getattr(target, "elts", [target]) if isinstance(node, ast.Name)]
