"""The plainer forms in which values of the standard library and of popular packages travel.

A value of a type can exist only once the type's module is loaded, so no such module is imported here.
"""

from __future__ import annotations

import io
import sys

from ._format import Unserializable
from ._tables import frame_rows, series_items, sqlite_row

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")
_ADVICE = "Return numbers, strings, bytes, dates, lists, dicts, sets, dataclasses or pydantic models."


def is_instance(value: object, module: str, *names: str) -> bool:
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(value, getattr(loaded, name, ())) for name in names)


def convert(value: Any, max_items: int) -> object:
    """One step towards a value that the encoder knows. Raises Unserializable if there is none."""
    for module, names, to_plain in _CONVERSIONS:
        if is_instance(value, module, *names.split()):
            if _item_count(value) > max_items:
                raise Unserializable("has too many items. Move large data with computer.files.", "LIMIT_EXCEEDED")
            return to_plain(value)
    if hasattr(type(value), "__attrs_attrs__"):
        return {field.name: getattr(value, field.name) for field in value.__attrs_attrs__}
    kind = type(value)
    raise Unserializable(f"is an instance of {kind.__qualname__}, which has no TypeScript form. {_advice(kind)}")


def figure_png(figure: Any) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", bbox_inches="tight")
    return file.getvalue()


def image_png(image: Any) -> bytes:
    if image.mode not in _PNG_MODES:
        image = image.convert("I;16" if image.mode == "I" else "RGBA" if image.mode in ("PA", "RGBa") else "RGB")
    file = io.BytesIO()
    image.save(file, "PNG")
    return file.getvalue()


def _advice(kind: type) -> str:
    if hasattr(kind, "__next__"):
        return "Pass it to list() first."
    # Something that can be iterated may be more than its items, as an XML element is.
    return f"{_ADVICE} If its items are such values, pass it to list()." if hasattr(kind, "__iter__") else _ADVICE


def _item_count(value: Any) -> int:
    """Only for the values that take far more memory once they are converted."""
    if isinstance(value, range):
        return (value.stop - value.start) // value.step
    if is_instance(value, "pandas", "DataFrame", "Series", "Index"):
        return int(value.size)
    if is_instance(value, "polars", "DataFrame"):
        return int(value.height * value.width)
    return len(value) if is_instance(value, "polars", "Series") else 0


def _duration(delta: Any) -> str:
    """ISO 8601. A negative duration has one leading sign, as Temporal.Duration reads it."""
    size = abs(delta)
    minutes, whole = divmod(size.seconds, 60)
    hours, minutes = divmod(minutes, 60)
    seconds = f"{whole}.{size.microseconds:06}{getattr(size, 'nanoseconds', 0):03}".rstrip("0").rstrip(".")
    time = "".join(f"{count}{unit}" for count, unit in ((hours, "H"), (minutes, "M"), (seconds, "S")) if float(count))
    text = (f"{size.days}D" if size.days else "") + (f"T{time}" if time else "")
    return f"{'-' if delta.days < 0 else ''}P{text or 'T0S'}"


def _mapping_items(mapping: Any) -> dict[object, object]:
    """Headers and query strings may repeat a key, which then holds a list, as in Node's `querystring`."""
    # The `items()` of httpx and Starlette give one value for each key.
    pairs = mapping.multi_items() if hasattr(type(mapping), "multi_items") else mapping.items()
    groups: dict[object, list[object]] = {}
    for key, item in pairs:
        groups.setdefault(key, []).append(item)
    return {key: items[0] if len(items) == 1 else items for key, items in groups.items()}


def _struct_fields(struct: Any) -> dict[str, object]:
    unset = sys.modules["msgspec"].UNSET
    return {name: item for name in struct.__struct_fields__ if (item := getattr(struct, name)) is not unset}


def _dump_model(model: Any) -> object:
    return model.model_dump() if hasattr(type(model), "model_dump") else model.dict()


# Each row is a module, classes in it, and their conversion. The first row that matches is used.
_CONVERSIONS: tuple[tuple[str, str, Callable[[Any], object]], ...] = (
    ("enum", "Enum", lambda member: member.value),
    ("datetime", "date time", lambda moment: moment.isoformat()),
    ("datetime", "timedelta", _duration),
    ("decimal", "Decimal", str),
    ("fractions", "Fraction", str),
    ("uuid", "UUID", str),
    ("os", "PathLike", lambda path: path.__fspath__()),
    ("ipaddress", "IPv4Address IPv6Address IPv4Network IPv6Network", str),
    ("io", "BytesIO", lambda file: file.getvalue()),
    ("builtins", "range", list),
    ("collections", "deque UserList", list),
    ("array", "array", list),
    ("_collections_abc", "MappingView", list),
    ("collections", "UserString", str),
    # These join a repeated header's values with commas themselves.
    ("httpx", "Headers", dict),
    ("_collections_abc", "Mapping", _mapping_items),
    ("types", "SimpleNamespace", vars),
    ("pydantic.main", "BaseModel", _dump_model),
    ("pydantic.v1.main", "BaseModel", _dump_model),
    ("pydantic.networks", "AnyUrl _BaseMultiHostUrl", str),
    ("pydantic_core", "Url MultiHostUrl", str),
    ("msgspec", "Struct", _struct_fields),
    ("arrow", "Arrow", lambda moment: moment.datetime),
    ("bs4", "Tag", str),
    ("httpx", "URL", str),
    ("yarl", "URL", str),
    ("sympy", "Integer", int),
    ("sympy", "Float", float),
    ("sympy", "MatrixBase", lambda matrix: matrix.tolist()),
    ("sympy", "Basic", str),
    ("numpy", "dtype", str),
    ("pandas.api.extensions", "ExtensionDtype", str),
    ("pandas._libs.missing", "NAType", lambda _: None),
    ("pandas", "DataFrame", frame_rows),
    ("pandas", "Series", series_items),
    ("pandas", "Index", list),
    ("pandas.api.extensions", "ExtensionArray", list),
    ("pandas", "Period Interval", str),
    ("polars", "DataFrame", lambda frame: frame.to_dicts()),
    ("polars", "Series", lambda series: series.to_list()),
    ("sqlalchemy.engine.row", "Row", tuple),
    ("sqlite3", "Row", sqlite_row),
    ("PIL.Image", "Image", image_png),
    ("matplotlib.figure", "Figure", figure_png),
    ("matplotlib.figure", "SubFigure", lambda part: part.figure),
    ("matplotlib.axes", "Axes", lambda axes: axes.figure),
    ("seaborn.axisgrid", "Grid JointGrid", lambda grid: grid.figure),
)
