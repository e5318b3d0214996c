"""The wire format to Python values."""

from __future__ import annotations

import json

from ._errors import SandboxError
from ._format import PLAIN, PREFIX, DeepRecursion, Unserializable, step

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_from_json = json.JSONDecoder().raw_decode
_TYPE_CODES = {
    "Int8Array": "b",
    "Uint8ClampedArray": "B",
    "Int16Array": "h",
    "Uint16Array": "H",
    "Int32Array": "i",
    "Uint32Array": "I",
    "Float32Array": "f",
    "Float64Array": "d",
    "BigInt64Array": "q",
    "BigUint64Array": "Q",
}


def decode(payload: bytes, root: str, revive: Callable[[int], object] | None = None) -> Any:
    """Raises SandboxError, with the path from `root`, for what Python cannot hold."""
    mode, length = PREFIX.unpack_from(payload)
    end = PREFIX.size + length
    try:
        with DeepRecursion():
            tree = _from_json(str(payload[PREFIX.size : end], "utf-8"))[0]
            return tree if mode == PLAIN else _Decoder(memoryview(payload)[end:], revive).read(tree)
    except Unserializable as failure:
        raise SandboxError(failure.code, failure.message(root)) from None


class _Decoder:
    def __init__(self, blobs: memoryview, revive: Callable[[int], object] | None) -> None:
        self._blobs = blobs
        self._revive = revive
        self._shared: dict[int, object] = {}

    def read(self, node: Any) -> Any:
        if type(node) is list:
            return self._read_items(node)
        if type(node) is not dict:
            return node
        if "$" in node:
            return self._read_tagged(node["$"], node.get("v"), node)
        for key, item in node.items():
            try:
                node[key] = self.read(item)
            except Unserializable as failure:
                raise failure.at(step(key)) from None
        return node

    def _read_items(self, items: list[Any]) -> list[Any]:
        for index, item in enumerate(items):
            try:
                items[index] = self.read(item)
            except Unserializable as failure:
                raise failure.at(f"[{index}]") from None
        return items

    def _read_tagged(self, tag: str, content: Any, node: dict[str, Any]) -> Any:
        if tag in ("undefined", "hole"):
            return None
        if tag == "number":
            number = float(content)
            return int(number) if number.is_integer() and number != 0 else number
        if tag == "bigint":
            return int(content, 16)
        if tag == "ref":
            return self._shared[content]
        if tag == "foreign" and self._revive:
            return self._revive(content)
        if tag == "signal" and self._revive:
            from ._signal import AbortSignal

            ask: Any = self._revive(content[0])
            return self._keep(node, AbortSignal(ask))
        if tag == "date":
            from datetime import datetime, timedelta, timezone

            return self._keep(node, datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(milliseconds=content))
        if tag == "bytes":
            kind, offset, length = content
            view: Any = self._blobs[offset : offset + length]
            return self._keep(node, view.cast(_TYPE_CODES[kind]).tolist() if kind in _TYPE_CODES else bytes(view))
        if tag == "array":
            return self._read_items(self._keep(node, content))
        if tag == "set":
            members = self._keep(node, set())
            for item in content:
                members.add(_key(self.read(item), members))
            return members
        if tag in ("object", "bare", "map"):
            return self._read_entries(self._keep(node, {}), content)
        raise Unserializable(f"is a {tag}, which has no Python form.")

    def _read_entries(self, record: dict[object, object], entries: list[Any]) -> dict[object, object]:
        for index in range(0, len(entries), 2):
            key = _key(self.read(entries[index]), record)
            try:
                record[key] = self.read(entries[index + 1])
            except Unserializable as failure:
                raise failure.at(step(key)) from None
        return record

    def _keep(self, node: dict[str, Any], value: Any) -> Any:
        if "id" in node:
            self._shared[node["id"]] = value
        return value


def _key(value: object, taken: set[object] | dict[object, object]) -> object:
    try:
        key = _frozen(value)
        repeated = key in taken
    except (TypeError, RecursionError):
        raise Unserializable(
            "has an object as a key or member, which Python cannot hash. Send an array of them."
        ) from None
    if repeated:
        raise Unserializable(
            f"has two keys or members that are both equal to {key!r} in Python. Send an array of them."
        )
    return key


def _frozen(value: object) -> object:
    if isinstance(value, list):
        return tuple(map(_frozen, value))
    return frozenset(value) if isinstance(value, set) else value
