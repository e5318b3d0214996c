"""What encoder and decoder share. protocol/values/format.ts defines the format, protocol/limits.ts the limits.

The files in this folder are copied into a `sandcall` package. They import only each other and the standard library.
"""

from __future__ import annotations

import struct
import sys

PREFIX = struct.Struct("<BI")
PLAIN, TAGGED = 0, 1
MAX_BYTES = 384 * 1024 * 1024
MAX_DEPTH = 1000
MAX_SAFE_INTEGER = 2**53 - 1


class Unserializable(Exception):
    """Raised for a part of a value that cannot be converted. Each enclosing level adds its step to the path."""

    def __init__(self, reason: str, code: str = "NOT_SERIALIZABLE") -> None:
        self.reason = reason
        self.code = code
        self.steps: list[str] = []

    def at(self, step: str) -> Unserializable:
        self.steps.append(step)
        return self

    def message(self, root: str) -> str:
        steps = self.steps[::-1]
        return f"{root}{''.join(steps if len(steps) <= 24 else [*steps[:12], '…'])} {self.reason}"


def step(key: object) -> str:
    if isinstance(key, str):
        return f".{key}" if key.isidentifier() else f'["{key}"]'
    return f"[{key!r}]"


class DeepRecursion:
    """Raises the recursion limit enough for a value nested MAX_DEPTH levels deep."""

    def __enter__(self) -> None:
        self._limit = sys.getrecursionlimit()
        sys.setrecursionlimit(self._limit + 4 * MAX_DEPTH)

    def __exit__(self, *_: object) -> None:
        sys.setrecursionlimit(self._limit)
