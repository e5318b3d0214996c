"""Python values to the wire format."""

from __future__ import annotations

import json
import sys

from ._convert import convert, is_instance
from ._errors import SandboxError
from ._format import MAX_BYTES, MAX_DEPTH, MAX_SAFE_INTEGER, PLAIN, PREFIX, TAGGED, DeepRecursion, Unserializable, step

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def encode(
    value: object, root: str, *, max_items: int = MAX_BYTES // 8, on_naive: Callable[[Any], None] | None = None
) -> bytes:
    """Raises SandboxError, with the path from `root`, for a value that cannot be serialised.

    `max_items` bounds each table or range. `on_naive` is given each datetime that has no zone, and so is read as UTC.
    """
    encoder = _Encoder(max_items, on_naive)
    try:
        with DeepRecursion():
            text = _to_json(encoder.finish(value)).encode()
        if PREFIX.size + len(text) + encoder.blob_bytes > MAX_BYTES:
            raise _too_large()
    except Unserializable as failure:
        raise SandboxError(failure.code, failure.message(root)) from None
    return b"".join((PREFIX.pack(TAGGED if encoder.tagged else PLAIN, len(text)), text, *encoder.blobs))


def _too_large() -> Unserializable:
    reason = f"takes the value over the limit of {MAX_BYTES >> 20} MiB. Move large data with computer.files."
    return Unserializable(reason, "LIMIT_EXCEEDED")


class _Encoder:
    """Builds the JSON tree. A value with shared parts takes a second pass, which knows them from the first."""

    def __init__(self, max_items: int, on_naive: Callable[[Any], None] | None) -> None:
        self._max_items = max_items
        self._on_naive = on_naive
        self.tagged = False
        self.blobs: list[bytes] = []
        self.blob_bytes = 0
        # Holding the objects keeps their ids from being used again.
        self._seen: dict[int, object] = {}
        self._repeated: dict[int, int] = {}
        self._shared: dict[int, int] = {}
        # Both passes must see the same converted objects.
        self._converted: dict[int, tuple[object, object]] = {}

    def finish(self, value: object) -> object:
        tree = self._visit(value, 0)
        if not self._repeated:
            return tree
        self._shared, first_pass, self._seen = dict(self._repeated), self._seen, {}
        self.blobs, self.blob_bytes = [], 0
        tree = self._visit(value, 0)
        first_pass.clear()
        return tree

    def _tag(self, tag: str, content: object, owner: object = None) -> dict[str, object]:
        self.tagged = True
        if id(owner) in self._shared:
            return {"$": tag, "v": content, "id": self._shared[id(owner)]}
        return {"$": tag, "v": content}

    def _visit(self, value: Any, depth: int) -> object:
        kind = type(value)
        if kind is str or value is None or kind is bool:
            return value
        if kind is int:
            return value if abs(value) <= MAX_SAFE_INTEGER else self._tag("bigint", format(value, "x"))
        if kind is float:
            return value if value - value == 0 else self._tag("number", _to_json(value))
        if isinstance(value, (dict, list, tuple, set, frozenset)):
            return self._visit_container(value, depth)
        return self._visit_other(value, depth)

    def _visit_container(self, value: Any, depth: int) -> object:
        # Python may reuse one object for equal tuples, so identity is preserved only for mutable containers.
        if not isinstance(value, (tuple, frozenset)):
            if id(value) in self._seen:
                return self._tag("ref", self._repeated.setdefault(id(value), len(self._repeated)))
            self._seen[id(value)] = value
        if depth > MAX_DEPTH:
            raise Unserializable(f"is nested more than {MAX_DEPTH} levels deep. Flatten it.", "LIMIT_EXCEEDED")
        if isinstance(value, dict):
            return self._visit_dict(value, value, depth + 1)
        if isinstance(value, (set, frozenset)):
            members = self._visit_items(value, depth + 1)
            _check_distinct(members, "members", "Set")
            return self._tag("set", members, value)
        if isinstance(value, (list, tuple)):
            items = self._visit_items(value, depth + 1)
            return self._tag("array", items, value) if id(value) in self._shared else items
        fields = sys.modules["dataclasses"].fields(value)
        return self._visit_dict({field.name: getattr(value, field.name) for field in fields}, value, depth + 1)

    def _visit_items(self, values: Iterable[object], depth: int) -> list[object]:
        items: list[object] = []
        try:
            for value in values:
                items.append(self._visit(value, depth))
        except Unserializable as failure:
            raise failure.at(f"[{len(items)}]") from None
        return items

    def _visit_dict(self, value: dict[Any, object], owner: object, depth: int) -> object:
        key = None
        try:
            for key in value:
                if not isinstance(key, str):
                    tag = "map"
                    break
            else:
                tag = "object"
                # JavaScript puts keys that look like indexes first, which could put a "ref" before its target.
                if "$" not in value and id(owner) not in self._shared and not (self._shared and _has_digit_key(value)):
                    record = {}
                    for key, item in value.items():
                        record[key] = self._visit(item, depth)
                    return record
            entries: list[object] = []
            for key, item in value.items():
                entries += (self._visit(key, depth), self._visit(item, depth))
        except Unserializable as failure:
            raise failure.at(step(key)) from None
        _check_distinct(entries[::2], "keys", "Map")
        return self._tag(tag, entries, owner)

    def _visit_other(self, value: Any, depth: int) -> object:
        if isinstance(value, (bytes, bytearray, memoryview)):
            blob = bytes(value)
            self.blobs.append(blob)
            self.blob_bytes += len(blob)
            if self.blob_bytes > MAX_BYTES:
                raise _too_large()
            return self._tag("bytes", ["Buffer", self.blob_bytes - len(blob), len(blob)])
        if isinstance(value, str):
            return str.__str__(value)
        if isinstance(value, (int, float)):
            return self._visit(int(value) if isinstance(value, int) else float(value), depth)
        # A value of these types can exist only once their module is loaded, so none is imported here.
        datetime, numpy = sys.modules.get("datetime"), sys.modules.get("numpy")
        if datetime and isinstance(value, datetime.datetime):
            if type(value).__name__ == "NaTType":
                return None
            if self._on_naive and value.tzinfo is None:
                self._on_naive(value)
            utc = datetime.timezone.utc
            aware = value.replace(tzinfo=utc) if value.utcoffset() is None else value
            since_epoch = aware - datetime.datetime(1970, 1, 1, tzinfo=utc)
            return self._tag("date", since_epoch // datetime.timedelta(milliseconds=1))
        if numpy and isinstance(value, (numpy.ndarray, numpy.generic)):
            if value.dtype.kind == "M":
                value = value.astype("datetime64[ms]")
            elif value.dtype.kind == "m":
                value = value.astype("timedelta64[us]")
            elif value.dtype.kind == "f":
                value = value.astype(float)
            if value.dtype.kind != "c":
                return self._visit(value.tolist(), depth)
        if hasattr(type(value), "__dataclass_fields__") and not is_instance(value, "enum", "Enum"):
            return self._visit_container(value, depth)
        if id(value) in self._converted:
            return self._visit(self._converted[id(value)][1], depth)
        plain = convert(value, self._max_items)
        if not isinstance(plain, str):
            self._converted[id(value)] = (value, plain)
        return self._visit(plain, depth)


def _check_distinct(encoded: list[object], what: str, container: str) -> None:
    """Values that differ in Python can have one plain form, as a date and its text do."""
    seen: set[object] = set()
    for item in encoded:
        if type(item) in (str, int, float):
            if item in seen:
                reason = f"has two {what} that both become {_to_json(item)}, and a {container} can hold only one."
                raise Unserializable(f"{reason} Return a list instead.")
            seen.add(item)


def _has_digit_key(value: dict[str, object]) -> bool:
    return any(key.isdigit() for key in value)
