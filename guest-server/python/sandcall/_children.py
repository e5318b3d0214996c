"""Lets the processes of a pool find the user's functions.

A forked child has them already. One that is spawned, or forked by a fork server, imports them by name, but they are in
no file. Every library that starts such children first sends them its "preparation data", so the code travels with that.
"""

from __future__ import annotations

import os

from ._import_hooks import on_import

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    # A function to call in the child, and its arguments. Both must be picklable.
    Setup = tuple[Callable[..., None], tuple[Any, ...]]

_SPAWNERS = ("multiprocessing", "multiprocess", "billiard", "loky.backend", "joblib.externals.loky.backend")
# The child reads the data before it has its parent's `sys.path`.
_BOOTSTRAP = """
import pickle, sys
sys.path.append(folder)
from sandcall._children import _enter_child
_enter_child(pickle.loads(setup))
"""


def prepare_children(get_setup: Callable[[], Setup | None]) -> None:
    def adapt(module: Any) -> None:
        original = module.get_preparation_data

        def get_preparation_data(*args: Any, **options: Any) -> Any:
            data, setup = original(*args, **options), get_setup()
            return {**data, "sandcall": _RunInChild(setup)} if setup else data

        module.get_preparation_data = get_preparation_data

    for package in _SPAWNERS:
        on_import(f"{package}.spawn", adapt)


class _RunInChild:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def __reduce__(self) -> tuple[Any, ...]:
        import pickle

        folder = os.path.dirname(os.path.dirname(__file__))
        return exec, (_BOOTSTRAP, {"folder": folder, "setup": pickle.dumps(self._setup)})


def _enter_child(setup: Setup) -> None:
    prepare_children(lambda: setup)
    function, args = setup
    function(*args)
