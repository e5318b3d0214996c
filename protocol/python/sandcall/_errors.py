"""The public error types. The codec raises SandboxError, so they ship with it."""

from __future__ import annotations


class SandboxError(Exception):
    """A failure of sandcall itself, with one of the protocol's error codes."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class CallbackError(Exception):
    """What a callback threw on the host. The error's own fields, such as `name` and `code`, are its attributes."""

    def __init__(self, fields: dict[str, object]) -> None:
        super().__init__(fields["message"])
        self.__dict__.update({key: value for key, value in fields.items() if key != "stack"})
