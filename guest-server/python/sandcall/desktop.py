"""The desktop of the computer that this code runs in: `computer.desktop`, with names in snake_case.

Each action has reached the X server when it returns, and any thread may ask for one. A refusal is a `SandboxError`.
"""

from __future__ import annotations

import builtins
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypedDict, Union

from ._desktop_link import request as _request
from ._errors import SandboxError

Button = Literal["left", "middle", "right", "back", "forward"]
#: A mapping with x, y, width and height, such as a window, or those four in that order.
Region = Union[Mapping[str, object], Sequence[float]]
Ocr = Union[bool, Literal["auto"]]
_POINT = ("x", "y")
_REGION = ("x", "y", "width", "height")


class Point(NamedTuple):
    x: int
    y: int


class Size(NamedTuple):
    width: int
    height: int


class _WindowFields(TypedDict):
    id: int
    title: str
    app: str
    x: int
    y: int
    width: int
    height: int
    focused: bool
    minimized: bool


class Window(_WindowFields, total=False):
    """The position and size are those of the contents, without the frame."""

    pid: int


class Launched(TypedDict, total=False):
    pid: int
    window: Window


class _ElementFields(TypedDict):
    id: int
    role: str
    label: str
    states: list[str]
    box: dict[str, int]
    click: dict[str, int]
    window: int
    source: Literal["accessibility", "ocr"]
    ref: str


class Element(_ElementFields, total=False):
    """Something on the screen that a person could click. Its label comes from the application, so do not trust it."""

    value: str


class _ListingFields(TypedDict):
    elements: list[Element]
    warnings: list[str]


class Listing(_ListingFields, total=False):
    screenshot: bytes


def click(
    x: float | Element | None = None,
    y: float | None = None,
    *,
    button: Button = "left",
    count: int = 1,
    keys: Sequence[str] | None = None,
) -> None:
    """Clicks a point, an element where it is now, or else where the pointer is. `keys` are held meanwhile."""
    target = {"element": dict(x)} if isinstance(x, Mapping) else {"x": x}
    _act("click", **target, y=y, button=button, count=count, keys=keys)


def move(x: float, y: float) -> None:
    _act("move", x=x, y=y)


def drag(
    path: Sequence[Sequence[float] | Mapping[str, float]],
    *,
    button: Button = "left",
    keys: Sequence[str] | None = None,
    duration_ms: float | None = None,
) -> None:
    """Holds a button from the first point to the last."""
    _act("drag", path=[_named(point, _POINT) for point in path], button=button, keys=keys, durationMs=duration_ms)


def scroll(
    *,
    dx: float | None = None,
    dy: float | None = None,
    x: float | None = None,
    y: float | None = None,
    keys: Sequence[str] | None = None,
) -> None:
    """In notches of the wheel. Positive is right, and down."""
    _act("scroll", dx=dx, dy=dy, x=x, y=y, keys=keys)


def mouse_down(x: float | None = None, y: float | None = None, *, button: Button = "left") -> None:
    """The button stays down until `mouse_up`, or the end of this process."""
    _act("mouseDown", x=x, y=y, button=button)


def mouse_up(x: float | None = None, y: float | None = None, *, button: Button = "left") -> None:
    _act("mouseUp", x=x, y=y, button=button)


def type(text: str, *, delay_ms: float | None = None) -> None:
    """Types any Unicode text exactly, whatever the keyboard's layout."""
    _act("type", text=text, delayMs=delay_ms)


def press(keys: str | Sequence[str], *, count: int = 1, hold_ms: float | None = None) -> None:
    """Presses a key or a chord: "Enter", "ctrl+c" or ["ctrl", "c"]."""
    _act("press", keys=[keys] if isinstance(keys, str) else keys, count=count, holdMs=hold_ms)


def key_down(key: str) -> None:
    """The key stays down until `key_up`, or the end of this process."""
    _act("keyDown", key=key)


def key_up(key: str) -> None:
    _act("keyUp", key=key)


def screenshot(
    *,
    format: Literal["png", "jpeg"] | None = None,
    quality: int | None = None,
    region: Region | None = None,
    scale: float | None = None,
    width: int | None = None,
    height: int | None = None,
) -> bytes:
    """The bytes of an image file, by default a PNG."""
    sizes = {"scale": scale, "width": width, "height": height}
    return _request("screenshot", {"format": format, "quality": quality, "region": _named(region, _REGION), **sizes})[1]


def elements(*, annotate: bool = False, ocr: Ocr = "auto") -> Listing:
    """Lists what can be clicked. With `annotate`, `screenshot` is a PNG with the elements numbered."""
    value, image = _request("elements", {"annotate": annotate, "ocr": ocr})
    listing: Listing = value
    if annotate:
        listing["screenshot"] = image
    return listing


def find(
    *,
    role: str | None = None,
    label: str | re.Pattern[str] | None = None,
    window: int | None = None,
    ocr: Ocr = "auto",
    timeout_ms: int | None = None,
) -> Element:
    """Waits for exactly one element to match. A pattern is run as a JavaScript regular expression."""
    query = {"role": role, "label": _pattern(label) if isinstance(label, re.Pattern) else label, "window": window}
    given = {name: value for name, value in query.items() if value is not None}
    element: Element = _act("find", query=given, ocr=ocr, timeoutMs=timeout_ms)
    return element


def text(*, ocr: Ocr = "auto") -> str:
    """The visible text in reading order, with an empty line between windows."""
    return str(_act("text", ocr=ocr))


def wait_until_still(
    *, still_ms: int | None = None, timeout_ms: int | None = None, region: Region | None = None
) -> None:
    """Returns once the screen has stopped changing."""
    _act("waitUntilStill", stillMs=still_ms, timeoutMs=timeout_ms, region=_named(region, _REGION))


def size() -> Size:
    return Size(**_act("size"))


def cursor() -> Point:
    return Point(**_act("cursor"))


def read_clipboard() -> str:
    """Empty if the clipboard holds no text."""
    return _request("readClipboard", {})[1].decode(errors="replace")


def write_clipboard(text: str) -> None:
    if not isinstance(text, str):
        raise SandboxError("INVALID_ARGUMENT", f"write_clipboard takes a str, not {builtins.type(text).__name__}.")
    _request("writeClipboard", {}, text.encode(errors="replace"))


def launch(
    command: str | Sequence[str | os.PathLike[str]],
    *,
    env_name: str | None = None,
    env: Mapping[str, str] | None = None,
    cwd: str | os.PathLike[str] | None = None,
    wait_for_window: bool | None = None,
    timeout_ms: int | None = None,
) -> Launched:
    """Starts an application, from a shell line or an argv list. It runs until it exits or the computer stops."""
    where = {"envName": env_name, "env": env and dict(env), "cwd": cwd}
    launched: Launched = _act("launch", command=command, waitForWindow=wait_for_window, timeoutMs=timeout_ms, **where)
    return launched


def windows() -> list[Window]:
    """The applications' windows, from the bottom of the stack to the top."""
    return list(_act("windows"))


def focus_window(id: int) -> None:
    _act("focusWindow", id=id)


def move_window(id: int, x: float, y: float) -> None:
    _act("moveWindow", id=id, x=x, y=y)


def resize_window(id: int, width: float, height: float) -> None:
    _act("resizeWindow", id=id, width=width, height=height)


def maximize_window(id: int) -> None:
    _act("maximizeWindow", id=id)


def minimize_window(id: int) -> None:
    _act("minimizeWindow", id=id)


def close_window(id: int) -> None:
    """Asks the application to close the window, as its close button does."""
    _act("closeWindow", id=id)


def _act(action: str, **params: object) -> Any:
    return _request(action, params)[0]


def _pattern(pattern: re.Pattern[str]) -> dict[str, str]:
    # JavaScript would silently read these as ordinary characters.
    if pattern.flags & re.VERBOSE or re.search(r"(?<!\\)(\\\\)*\\[AZ]", pattern.pattern):
        raise SandboxError("INVALID_ARGUMENT", "A label's pattern cannot use re.VERBOSE, \\A or \\Z. Use ^ and $.")
    return {"pattern": pattern.pattern, "flags": "i" if pattern.flags & re.IGNORECASE else ""}


def _named(values: Any, names: tuple[str, ...]) -> object:
    """A point or a region as the protocol has it. Anything else passes as it is, for the desktop to refuse."""
    if isinstance(values, Mapping):
        return {name: values[name] for name in names if name in values}
    if hasattr(values, "__len__") and len(values) == len(names):
        return dict(zip(names, values))
    return values
