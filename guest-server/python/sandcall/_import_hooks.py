"""Adapts a library as the user's code imports it, so that none has to be imported in advance."""

from __future__ import annotations

import sys
from importlib.machinery import PathFinder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_adapters: dict[str, Callable[[Any], None]] = {}


def on_import(name: str, adapt: Callable[[Any], None]) -> None:
    """Calls `adapt` with the module once it has run, or now if it already has."""
    if not _adapters:
        sys.meta_path.insert(0, _Watcher())
    _adapters[name] = adapt
    if name in sys.modules:
        adapt(sys.modules[name])


class _Watcher:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name not in _adapters:
            return None
        spec: Any = PathFinder.find_spec(name, path, target)
        # Only a file's loader belongs to one module.
        if spec is None or getattr(spec.loader, "name", None) != name:
            return None
        execute = spec.loader.exec_module

        def execute_and_adapt(module: Any) -> None:
            execute(module)
            _adapters[name](module)

        spec.loader.exec_module = execute_and_adapt
        return spec
