"""Collects a cell's matplotlib figures and PIL images as PNG, without importing either library."""

from __future__ import annotations

import os
import sys

from ._convert import figure_png, image_png, is_instance
from ._figures import close_figures
from ._import_hooks import on_import

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_MAX_IMAGES = 100
_MAX_BYTES = 64 << 20

_images: list[bytes] = []


def display(*values: object) -> None:
    """Adds figures and images to the run's result, and prints anything else."""
    for value in values:
        if not add(value):
            print(repr(value))


def add(value: Any) -> bool:
    """False if the value is neither a figure nor an image."""
    if is_instance(value, "matplotlib.figure", "Figure"):
        _keep(figure_png, value)
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(value)
    elif is_instance(value, "PIL.Image", "Image"):
        _keep(image_png, value)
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
    close_figures()


def redirect_show() -> None:
    """This is done on import, since an environment variable would affect child processes too."""
    on_import("matplotlib", _adapt_matplotlib)
    on_import("PIL.Image", _adapt_pillow)


def _keep(to_png: Callable[[Any], bytes], value: object) -> None:
    png = to_png(value) if len(_images) < _MAX_IMAGES else b""
    if 0 < len(png) <= _MAX_BYTES - sum(map(len, _images)):
        _images.append(png)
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
