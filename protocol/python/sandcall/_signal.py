"""What a host's AbortSignal arrives as."""

from __future__ import annotations

from ._errors import CallbackError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class AbortSignal:
    """Asks the host each time it is read, until it has fired. Listening would take a thread that outlives the call."""

    def __init__(self, ask: Callable[..., object]) -> None:
        self._ask = ask
        self._reason: CallbackError | None = None

    @property
    def reason(self) -> CallbackError | None:
        """Why the signal fired, or None if it has not."""
        if self._reason is None:
            try:
                self._ask(_blocking=True)
            except CallbackError as reason:
                self._reason = reason
        return self._reason

    @property
    def aborted(self) -> bool:
        return self.reason is not None

    def throw_if_aborted(self) -> None:
        if (reason := self.reason) is not None:
            raise reason
