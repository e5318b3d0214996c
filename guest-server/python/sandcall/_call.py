"""One call: its arguments, its callbacks, and the ways that a function can return its result."""

from __future__ import annotations

import sys
from types import AsyncGeneratorType, CoroutineType, GeneratorType

from ._decode import decode
from ._encode import encode
from ._errors import CallbackError, SandboxError
from ._failures import CallFailure

TYPE_CHECKING = False
if TYPE_CHECKING:
    from asyncio import AbstractEventLoop, Future
    from collections.abc import AsyncGenerator, Awaitable, Callable, Generator
    from concurrent.futures import ThreadPoolExecutor
    from typing import Any

    from ._link import Link
    from ._programs import Program

# How many callbacks an async function may be awaiting before further ones queue. Each takes a thread.
_MAX_AWAITED = 128


class Call:
    def __init__(self, link: Link, program: Program) -> None:
        self._program = program
        self._link = link
        self._running = True
        self._is_async = False
        self._threads: ThreadPoolExecutor | None = None
        self._awaited: set[Future[object]] = set()
        self._abandoned = False

    def run(self, params: dict[str, Any], payload: bytes) -> bytes:
        """Returns the encoded result."""
        function = self._program.function()
        try:
            args = _or_call_failure(decode, payload, "args", self._callback)
            keywords = args.pop() if params.get("keywords") else {}
            result = self._finish(function(*args, **keywords), bool(params.get("stream")))
            encoded: bytes = _or_call_failure(self._encode, result, "result")
            return encoded
        finally:
            self._running = False
            if self._threads:
                self._threads.shutdown(wait=not self._abandoned)

    def _encode(self, value: object, root: str) -> bytes:
        return encode(value, root, on_naive=self._program.warn_of_naive)

    def _finish(self, result: Any, stream: bool) -> object:
        if isinstance(result, (GeneratorType, AsyncGeneratorType)) != stream:
            if isinstance(result, CoroutineType):
                result.close()
            advice = "is not a generator, so it has nothing to stream. Call it without .stream."
            raise CallFailure(
                "INVALID_ARGUMENT",
                f"The function {advice if stream else 'is a generator. Iterate it with .stream(...args).'}",
            )
        if isinstance(result, GeneratorType):
            self._stream(result)
            return None
        if isinstance(result, (CoroutineType, AsyncGeneratorType)):
            from . import _event_loop

            self._is_async = True
            work = self._stream_async(result) if isinstance(result, AsyncGeneratorType) else result
            return _event_loop.run(self._run_async(work), self._program.modules)
        return result

    async def _run_async(self, work: Awaitable[object]) -> object:
        """Also waits for callbacks that were never awaited, but not for cancelled ones, as after `wait_for`."""
        import asyncio

        from ._event_loop import stray_tasks

        try:
            return await work
        finally:
            loop = asyncio.get_running_loop()
            if self._threads:
                # Cancel stray tasks now rather than later, so that their callbacks do not delay the call.
                for task in stray_tasks(loop, self._program.modules) - {asyncio.current_task()}:
                    task.cancel()
            if awaited := [future for future in list(self._awaited) if future.get_loop() is loop]:
                await asyncio.wait(awaited)

    def _in_thread(self, loop: AbstractEventLoop, ask: Callable[[bytes], object], payload: bytes) -> Future[object]:
        # The loop's own executor has only a few threads, and the loop cannot end before all of them have.
        from concurrent.futures import ThreadPoolExecutor

        self._threads = self._threads or ThreadPoolExecutor(_MAX_AWAITED)
        future = loop.run_in_executor(self._threads, ask, payload)
        self._awaited.add(future)
        future.add_done_callback(self._settled)
        return future

    def _settled(self, future: Future[object]) -> None:
        self._awaited.discard(future)
        self._abandoned = self._abandoned or future.cancelled()

    def _stream(self, generator: Generator[object, None, object]) -> None:
        try:
            for item in generator:
                if not self._send_item(item):
                    break
        finally:
            generator.close()

    async def _stream_async(self, generator: AsyncGenerator[object, None]) -> None:
        import asyncio

        try:
            async for item in generator:
                if not await asyncio.to_thread(self._send_item, item):
                    break
        finally:
            await generator.aclose()

    def _send_item(self, item: object) -> bool:
        more: bool = self._link.request("item", None, _or_call_failure(self._encode, item, "the yielded item"))[0]
        return more

    def _callback(self, index: int) -> Callable[..., object]:
        def ask(payload: bytes) -> object:
            outcome, reply = self._link.request("callback", {"index": index}, payload)
            value = decode(reply, "the callback's result")
            if outcome["threw"]:
                raise CallbackError(value)
            return value

        def callback(*args: object, _blocking: bool = False) -> object:
            if not self._running:
                raise SandboxError("UNAVAILABLE", "The call has ended, and its callbacks with it.")
            payload = self._encode(args, "the callback's args")
            loop = sys.modules["asyncio"]._get_running_loop() if self._is_async else None
            return self._in_thread(loop, ask, payload) if loop and not _blocking else ask(payload)

        return callback


def _or_call_failure(work: Callable[..., Any], *args: object) -> Any:
    try:
        return work(*args)
    except SandboxError as error:
        raise CallFailure(error.code, str(error)) from None
