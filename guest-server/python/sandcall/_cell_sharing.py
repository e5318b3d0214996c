"""Gives a spawned process the cells' names, each when it first needs it.

A script's child runs the script again, but running all cells again would repeat their effects. So the child asks the
interpreter. Functions and classes are defined again from their statements, and other values are pickled.
"""

from __future__ import annotations

import ast
import builtins
import dis
import marshal
import os
import pickle
import sys
import threading
from contextlib import suppress
from enum import Enum
from importlib import import_module
from multiprocessing.connection import Client, Listener
from types import CodeType, FunctionType, ModuleType

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from ._cell_definitions import Definition, Definitions
    from ._children import Setup

_DATA = (bool, int, float, str, bytes, list, tuple, dict, set, type(None))


def serve(definitions: Definitions) -> Setup:
    key = os.urandom(32)
    listener = Listener(backlog=128, authkey=key)

    def answer() -> None:
        while True:
            # A child may be ended at any moment, and the others still need their answers.
            with suppress(Exception), listener.accept() as connection:
                connection.send(_describe(definitions, connection.recv()))

    threading.Thread(target=answer, name="sandcall-cells", daemon=True).start()
    return _connect, (listener.address, key)


def _describe(definitions: Definitions, name: str) -> tuple[str, Any]:
    if name not in definitions.names:
        return "absent", None
    value, definition = definitions.names[name], definitions.of(name)
    if isinstance(value, ModuleType):
        parts = [part for part in definitions.imports if part.startswith(f"{value.__name__}.") and part in sys.modules]
        return "module", [value.__name__, *parts]
    try:
        # pickle would send only the name of such a value, which is what the child lacks.
        by_name = getattr(value, "__module__", None) == "__main__" and getattr(value, "__qualname__", None) == name
        if definition and (by_name or not definition.is_assignment):
            return "definition", _recipe(definition, value)
        try:
            return "value", pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        except Exception:
            if not definition:
                raise
            # A lock or a client is made anew, as in a script's child.
            return "definition", _recipe(definition, value)
    except Exception as error:
        return "failure", f"{type(error).__name__}: {error}"


def _recipe(definition: Definition, value: Any) -> tuple[bytes, list[str], dict[str, bytes]]:
    """The statement, the names that it uses, and the attributes that running it again might not give."""
    code = definition.compile()
    # Postponed annotations are not in the bytecode, and pydantic reads them.
    fields = [node.annotation for node in ast.walk(definition.statement) if isinstance(node, ast.AnnAssign)]
    annotated = [node.id for field in fields for node in ast.walk(field) if isinstance(node, ast.Name)]
    attributes: dict[str, object] = {}
    if isinstance(value, FunctionType):
        attributes = {"__defaults__": value.__defaults__, "__kwdefaults__": value.__kwdefaults__}
    elif isinstance(value, type) and not issubclass(value, Enum):
        attributes = {key: item for key, item in vars(value).items() if type(item) in _DATA and key[0] != "_"}
    pickled = {}
    for key, item in attributes.items():
        # A sentinel such as `object()` must stay the one that the child's copy of the function compares with.
        with suppress(Exception):
            if pickle.loads(data := pickle.dumps(item)) == item:
                pickled[key] = data
    return marshal.dumps(code), list(dict.fromkeys([*_global_names(code), *annotated])), pickled


def _global_names(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _connect(address: str, key: bytes) -> None:
    names = vars(sys.modules["__main__"])
    get = names["__getattr__"] = _Fetcher(names, address, key).get

    class Fallback(dict[str, object]):
        def __missing__(self, name: str) -> object:
            try:
                return get(name)
            except AttributeError:
                raise KeyError(name) from None

    # dill sends a function's code without the names that it uses, so those are fetched when it looks for them.
    if "multiprocess" in sys.modules:
        names["__builtins__"] = Fallback(vars(builtins))


class _Fetcher:
    """Runs in the child, where pickle looks each function and class up in `__main__`."""

    def __init__(self, names: dict[str, Any], address: str, key: bytes) -> None:
        self._names = names
        self._address = address
        self._key = key
        self._asked: set[str] = set()
        self._failed: dict[str, Exception] = {}
        self._depth = 0

    def get(self, name: str) -> object:
        if not (name.startswith("__") and name.endswith("__")):
            self._fetch(name)
            if self._depth == 0:
                self._retry()
        if name not in self._names:
            raise AttributeError(f"module '__main__' has no attribute {name!r}")
        return self._names[name]

    def _retry(self) -> None:
        """A value fails at first if it needs a class whose definition is what asked for it."""
        while failed := self._failed:
            self._failed = {}
            self._asked -= failed.keys()
            for name in failed:
                self._fetch(name)
            if self._failed.keys() == failed.keys():
                for name, error in self._failed.items():
                    advice = 'Make it inside the function, or use the "fork" start method.'
                    print(f'A child process cannot be given "{name}" ({error}). {advice}', file=sys.stderr)
                self._failed = {}

    def _fetch(self, name: str) -> None:
        if name in self._asked:
            return
        self._asked.add(name)
        self._depth += 1
        try:
            with Client(self._address, authkey=self._key) as connection:
                connection.send(name)
                kind, content = connection.recv()
            self._bind(name, kind, content)
        except Exception as error:
            self._failed[name] = error
        finally:
            self._depth -= 1

    def _bind(self, name: str, kind: str, content: Any) -> None:
        if kind == "absent":
            self._asked.discard(name)  # A later cell may define it.
        elif kind == "failure":
            raise pickle.PicklingError(content)
        elif kind == "value":
            self._names[name] = pickle.loads(content)
        elif kind == "module":
            self._names[name], *_ = map(import_module, content)
        else:
            code, needed, attributes = content
            for other in needed:
                self._fetch(other)
            # The statement may set other names too, which have had other values since.
            made: dict[str, object] = {}
            exec(marshal.loads(code), self._names, made)
            self._names[name] = made[name]
            for key, data in attributes.items():
                setattr(self._names[name], key, pickle.loads(data))
