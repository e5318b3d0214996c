"""Runs cells for the guest server, one at a time, in one `__main__`. Standard library only."""

from __future__ import annotations

import ast
import builtins
import json
import linecache
import os
import signal
import sys
from types import CodeType, ModuleType

from . import _images
from ._cell_definitions import Definitions
from ._children import prepare_children
from ._convert import is_instance
from ._encode import encode
from ._failures import describe
from ._figures import use_fallback_fonts
from ._link import RESULT, Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from asyncio import AbstractEventLoop
    from typing import Any

    from ._children import Setup

_CONTROL_FD = 3
_MAX_TEXT_LENGTH = 100_000
# A cell that ends in a large table is meant to show it, and converting it all would take long.
_MAX_TABLE_ITEMS = 100_000
_CO_COROUTINE = 0x80
_FLAGS = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT


def main(env: str) -> None:
    os.set_inheritable(_CONTROL_FD, False)
    os.set_blocking(_CONTROL_FD, True)
    link = Link(_CONTROL_FD, first_id=2)
    interpreter = _Interpreter(env)
    try:
        while True:
            request_id, (method, _), payload = link.next_request()
            link.send(
                RESULT, request_id, *(interpreter.run(payload.decode("utf-8-sig")) if method == "cell" else (b"", b""))
            )
    except (EOFError, ConnectionError):
        os._exit(0)


class _Interpreter:
    def __init__(self, env: str) -> None:
        self._env = env
        self._pid = os.getpid()
        self._count = 0
        self._interruptible = False
        self._loop: AbstractEventLoop | None = None
        # A real `__main__`, since pickle and dataclasses look a class up by its module.
        self._entry_point = sys.modules["__main__"]
        sys.modules["__main__"] = ModuleType("__main__")
        self._names = vars(sys.modules["__main__"])
        vars(builtins)["display"] = _images.display
        # Last, so that a file named like a standard module cannot break the interpreter itself.
        sys.path.append("")
        streams: tuple[Any, ...] = (sys.stdout, sys.stderr)
        for stream in streams:
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        signal.signal(signal.SIGINT, self._on_interrupt)
        self._definitions = Definitions(self._names)
        self._child_setup: Setup | None = None
        prepare_children(self._share_cells)
        _images.redirect_show()
        use_fallback_fonts()

    def run(self, source: str) -> tuple[bytes, bytes]:
        outcome: dict[str, object] = {"threw": False}
        payload = b""
        try:
            try:
                self._interruptible = True
                value = self._evaluate(source)
                is_picture = _images.add(value) or _is_chart(value)
                _images.add_open_figures()
                if value is not None:
                    outcome["text"], payload = _present(value, is_picture)
            finally:
                self._interruptible = False
        except BaseException as error:
            if os.getpid() != self._pid:
                raise
            outcome["threw"], payload = True, encode(describe(error, self._env), "the raised error")
            _images.discard()
        if os.getpid() != self._pid:
            os._exit(0)  # A forked child reached the cell's end; only its parent may answer.
        images = _images.take()
        outcome["images"] = [len(image) for image in images]
        return json.dumps(outcome).encode(), b"".join((*images, payload))

    def _share_cells(self) -> Setup:
        from ._cell_sharing import serve

        self._child_setup = self._child_setup or serve(self._definitions)
        return self._child_setup

    def _on_interrupt(self, *_: object) -> None:
        if self._interruptible:
            raise KeyboardInterrupt

    def _evaluate(self, source: str) -> object:
        self._count += 1
        name = f"<cell {self._count}>"
        linecache.cache[name] = (len(source), None, [f"{line}\n" for line in source.split("\n")], name)
        tree: Any = compile(source, name, "exec", _FLAGS | ast.PyCF_ONLY_AST, dont_inherit=True)
        last = tree.body.pop().value if tree.body and isinstance(tree.body[-1], ast.Expr) else None
        self._definitions.watch(tree, name)
        # Both are compiled first, so that a cell with a syntax error does nothing.
        statements = compile(tree, name, "exec", _FLAGS, dont_inherit=True) if tree.body else None
        expression = compile(ast.Expression(last), name, "eval", _FLAGS, dont_inherit=True) if last else None
        if statements:
            self._execute(statements)
        return self._execute(expression) if expression else None

    def _execute(self, code: CodeType) -> object:
        result = eval(code, self._names)
        if not code.co_flags & _CO_COROUTINE:
            return result
        import asyncio

        # One loop for all cells, since clients and tasks are bound to theirs.
        if self._loop is None or self._loop.is_closed():
            self._loop = asyncio.new_event_loop()
        asyncio.set_event_loop(self._loop)
        task = self._loop.create_task(result)
        try:
            return self._loop.run_until_complete(task)
        finally:
            if task.cancel():
                self._loop.run_until_complete(asyncio.wait([task]))


def _is_chart(value: object) -> bool:
    return is_instance(value, "matplotlib.axes", "Axes") or is_instance(value, "seaborn.axisgrid", "Grid", "JointGrid")


def _present(value: object, is_picture: bool) -> tuple[str, bytes]:
    """The printed form, and the encoded value if it can be serialised and is not among the run's images."""
    try:
        text = repr(value)
    except Exception:
        text = object.__repr__(value)
    if len(text) > _MAX_TEXT_LENGTH:
        text = f"{text[:_MAX_TEXT_LENGTH]}…"
    try:
        return text, b"" if is_picture else encode(value, "the value", max_items=_MAX_TABLE_ITEMS)
    except Exception:
        return text, b""
