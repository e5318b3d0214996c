"""Runs calls for the guest server, one at a time. Standard library only."""

from __future__ import annotations

import json
import os
import sys
import time

from ._call import Call
from ._children import prepare_children
from ._encode import encode
from ._failures import CallFailure, describe
from ._figures import use_fallback_fonts
from ._link import RESULT, Link
from ._process_state import ProcessState
from ._programs import Program
from ._threads import has_busy_threads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CONTROL_FD = 3
_MAX_PROGRAMS = 1000
_USUAL_OUTCOME = b'{"threw":false,"state":"clean"}'


def main(env: str) -> None:
    os.set_inheritable(_CONTROL_FD, False)
    os.set_blocking(_CONTROL_FD, True)
    worker = _Worker(env, Link(_CONTROL_FD, first_id=2))
    try:
        worker.serve()
    except (EOFError, ConnectionError):
        # The worker was retired. Wait for the threads that the last call left running, including daemon threads.
        while has_busy_threads():
            time.sleep(0.25)


class _Worker:
    def __init__(self, env: str, link: Link) -> None:
        self._env = env
        self._link = link
        self._pid = os.getpid()
        self._state = ProcessState()
        self._programs: dict[str, Program] = {}
        self._current: Program | None = None
        prepare_children(lambda: self._current.child_setup() if self._current else None)
        use_fallback_fonts()
        # The working folder comes last, so that a file named like a standard module cannot break the worker.
        sys.path.append("")

    def serve(self) -> None:
        while True:
            request_id, (method, params), payload = self._link.next_request()
            header, payload = self._run(params, payload) if method == "run" else (b"", b"")
            self._link.send(RESULT, request_id, header, payload)

    def _run(self, params: dict[str, Any], payload: bytes) -> tuple[bytes, bytes]:
        outcome: dict[str, object] = {}
        try:
            self._state.enter(params.get("variables"), params.get("cwd"))
            program = self._current = self._program(params["code"])
            with program:
                payload = Call(self._link, program).run(params, payload)
        except CallFailure as failure:
            outcome, payload = {"threw": True, "error": {"code": failure.code, "message": str(failure)}}, b""
        except BaseException as error:
            if os.getpid() != self._pid:
                raise
            if isinstance(error, MemoryError):
                outcome, payload = {"threw": True, "error": _out_of_memory(error)}, b""
            else:
                outcome, payload = {"threw": True}, encode(describe(error, self._env), "the raised error")
        if os.getpid() != self._pid:
            os._exit(0)  # A forked child returned from the function; only its parent may answer.
        clean = self._state.leave()
        if clean and not outcome:
            return _USUAL_OUTCOME, payload
        return json.dumps({"threw": False, **outcome, "state": "clean" if clean else "busy"}).encode(), payload

    def _program(self, code_hash: str) -> Program:
        program = self._programs.get(code_hash)
        if program is None:
            code = json.loads(self._link.request("code", {"hash": code_hash})[1])
            program = self._programs[code_hash] = Program(code_hash, code)
            if len(self._programs) > _MAX_PROGRAMS:
                self._programs.pop(next(iter(self._programs))).forget()
        return program


def _out_of_memory(error: MemoryError) -> dict[str, str]:
    # Its frames hold whatever filled the memory.
    error.__traceback__ = None
    detail = f" ({str(error)[:1000]})" if str(error) else ""
    return {"code": "OUT_OF_MEMORY", "message": f"The function raised MemoryError{detail}. Use less memory."}
