"""The event loop that all of a worker's async calls share, since clients, locks and tasks are bound to theirs."""

from __future__ import annotations

import asyncio
import gc
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import FunctionType, ModuleType
from weakref import WeakSet

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine
    from typing import Any

# Enough for a variable that holds an object with a collection of tasks.
_SEARCH_DEPTH = 5

_loop: asyncio.AbstractEventLoop | None = None
_kept: WeakSet[asyncio.Task[Any]] = WeakSet()

if sys.version_info < (3, 12):
    # Later versions do this themselves. A forked child must not share the loop's selector with its parent.
    os.register_at_fork(after_in_child=lambda: asyncio.set_event_loop_policy(None))


def run(work: Coroutine[Any, Any, object], modules: Callable[[], list[ModuleType]]) -> object:
    """Like `asyncio.run`, but the loop stays open. `modules` gives the user's own."""
    loop = _current_loop()
    executor = _Executor(thread_name_prefix="asyncio")
    loop.set_default_executor(executor)
    # Connection pools learn here which of their sockets were closed while the loop stood still.
    loop.call_soon(loop.stop)
    loop.run_forever()
    try:
        return loop.run_until_complete(work)
    finally:
        if strays := stray_tasks(loop, modules):
            for task in strays:
                task.cancel()
            loop.run_until_complete(asyncio.wait(strays))
        if executor.used:
            # Its threads may need the loop in order to finish, so the loop runs while they are waited for.
            loop.set_default_executor(ThreadPoolExecutor())
            with ThreadPoolExecutor(1) as waiter:
                loop.run_until_complete(loop.run_in_executor(waiter, executor.shutdown))


class _Executor(ThreadPoolExecutor):
    used = False

    def submit(self, /, *args: Any, **keywords: Any) -> Any:
        self.used = True
        return super().submit(*args, **keywords)


def _current_loop() -> asyncio.AbstractEventLoop:
    global _loop
    if _loop is None or _loop.is_closed():
        # The module's top level may have made a loop already, and bound things to it.
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)
                _loop = asyncio.get_event_loop()
        except RuntimeError:
            _loop = None
        if _loop is None or _loop.is_closed():
            _loop = asyncio.new_event_loop()
    asyncio.set_event_loop(_loop)
    return _loop


def stray_tasks(loop: asyncio.AbstractEventLoop, modules: Callable[[], list[ModuleType]]) -> set[asyncio.Task[Any]]:
    """The tasks that must not run on into another call: all but packages' own, and those that a module holds."""
    tasks = {task for task in asyncio.all_tasks(loop) if task not in _kept and not _belongs_to_package(task)}
    if tasks:
        held = _reachable_ids(modules())
        _kept.update(task for task in tasks if id(task) in held)
    return {task for task in tasks if task not in _kept}


def _belongs_to_package(task: asyncio.Task[Any]) -> bool:
    code = getattr(task.get_coro(), "cr_code", None)
    return code is None or f"-packages{os.sep}" in code.co_filename


def _reachable_ids(modules: list[ModuleType]) -> set[int]:
    seen: set[int] = set()
    level: list[object] = [value for module in modules for value in vars(module).values()]
    opaque = (ModuleType, FunctionType, type, asyncio.AbstractEventLoop, asyncio.Future)
    for _ in range(_SEARCH_DEPTH):
        fresh = {id(value): value for value in level if gc.is_tracked(value) and id(value) not in seen}
        seen.update(fresh)
        level = gc.get_referents(*(value for value in fresh.values() if not issubclass(type(value), opaque)))
    return seen
