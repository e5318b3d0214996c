"""Frames on a socket to the guest server, as protocol/link/frames.ts defines them."""

from __future__ import annotations

import _thread
import json
import struct

from ._errors import SandboxError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

REQUEST, RESULT, ERROR = 1, 2, 3
_PREFIX = struct.Struct("<BBIII")
_from_json = json.JSONDecoder().raw_decode


class Link:
    """Any thread may make a request. One at a time reads, and leaves other threads' replies for them to find."""

    def __init__(self, descriptor: int, first_id: int) -> None:
        self._reader = open(descriptor, "rb", closefd=False)
        self._writer = open(descriptor, "wb", closefd=False)
        self._write_lock = _thread.allocate_lock()
        self._read_lock = _thread.allocate_lock()
        self._next_id = first_id
        self._replies: dict[int, tuple[int, Any, bytes]] = {}
        self._requests: list[tuple[int, Any, bytes]] = []

    def send(self, kind: int, request_id: int, header: bytes, payload: bytes = b"") -> None:
        head = _PREFIX.pack(kind, 0, request_id, len(header), len(payload)) + header
        with self._write_lock:
            self._writer.write(head)
            self._writer.write(payload)
            self._writer.flush()

    def next_request(self) -> tuple[int, Any, bytes]:
        """The id, header and payload of the server's next request. Raises EOFError once the server has gone."""
        while not self._requests:
            with self._read_lock:
                if not self._requests:
                    self._read_frame()
        return self._requests.pop(0)

    def request(self, method: str, params: object, payload: bytes = b"") -> tuple[Any, bytes]:
        with self._write_lock:
            request_id, self._next_id = self._next_id, (self._next_id + 2) % 2**32
        try:
            self.send(REQUEST, request_id, json.dumps([method, params]).encode(), payload)
            while request_id not in self._replies:
                # The timeout lets this thread find a reply that another thread read before blocking again.
                if self._read_lock.acquire(timeout=0.002):
                    try:
                        if request_id not in self._replies:
                            self._read_frame()
                    finally:
                        self._read_lock.release()
        except (EOFError, OSError):
            raise SandboxError("UNAVAILABLE", "The link to the guest server has closed.") from None
        kind, header, payload = self._replies.pop(request_id)
        if kind == ERROR:
            raise SandboxError(header["code"], header["message"])
        return header, payload

    def _read_frame(self) -> None:
        prefix = self._reader.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size:
            raise EOFError
        kind, _, request_id, header_bytes, payload_bytes = _PREFIX.unpack(prefix)
        header = _from_json(str(self._reader.read(header_bytes), "utf-8"))[0] if header_bytes else None
        payload = self._reader.read(payload_bytes)
        if kind == REQUEST:
            self._requests.append((request_id, header, payload))
        elif kind in (RESULT, ERROR):
            self._replies[request_id] = (kind, header, payload)
