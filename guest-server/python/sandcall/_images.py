"""Collects a cell's matplotlib figures and PIL images as PNG, without importing either library."""

from __future__ import annotations

import io
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_MAX_IMAGES = 100
_MAX_BYTES = 64 << 20
_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")

_images: list[bytes] = []


def display(*values: object) -> None:
    """Adds figures and images to the run's result, and prints anything else."""
    for value in values:
        if not add(value):
            print(repr(value))


def add(value: Any) -> bool:
    """False if the value is neither a figure nor an image."""
    if _is_instance(value, "matplotlib.figure", "Figure"):
        _keep(lambda file: value.savefig(file, format="png", bbox_inches="tight"))
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(value)
    elif _is_instance(value, "PIL.Image", "Image"):
        _keep(lambda file: (value if value.mode in _PNG_MODES else value.convert("RGB")).save(file, "PNG"))
    else:
        return False
    return True


def add_open_figures() -> None:
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        for number in pyplot.get_fignums():
            add(pyplot.figure(number))


def take() -> list[bytes]:
    taken = _images[:]
    _images.clear()
    return taken


def discard() -> None:
    """A failed cell's half-drawn figures must not come back with the next one."""
    _images.clear()
    if close := getattr(sys.modules.get("matplotlib.pyplot"), "close", None):
        close("all")


def watch_imports() -> None:
    sys.meta_path.insert(0, _ImportWatcher())


def _is_instance(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _keep(save: Callable[[io.BytesIO], object]) -> None:
    file = io.BytesIO()
    if len(_images) < _MAX_IMAGES:
        save(file)
    if 0 < file.tell() <= _MAX_BYTES - sum(map(len, _images)):
        _images.append(file.getvalue())
    else:
        print(
            f"An image was left out: a run returns at most {_MAX_IMAGES}, of {_MAX_BYTES >> 20} MiB in all.",
            file=sys.stderr,
        )


def _adapt_matplotlib(module: Any) -> None:
    if "MPLBACKEND" not in os.environ:
        module.rcParams["backend"] = "module://sandcall._figure_backend"


def _adapt_pillow(module: Any) -> None:
    module.Image.show = lambda image, title=None: display(image)


_ADAPTERS = {"matplotlib": _adapt_matplotlib, "PIL.Image": _adapt_pillow}


class _ImportWatcher:
    """Redirects each library's `show` on import. An environment variable would affect child processes too."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name not in _ADAPTERS:
            return None
        from importlib.machinery import PathFinder, SourceFileLoader

        spec: Any = PathFinder.find_spec(name, path, target)
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        execute = spec.loader.exec_module

        def execute_and_adapt(module: Any) -> None:
            execute(module)
            _ADAPTERS[name](module)

        vars(spec.loader)["exec_module"] = execute_and_adapt
        return spec
