"""Tells threads that are still at work from those that libraries keep waiting for more."""

from __future__ import annotations

import _thread
import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType

# The modules whose threads only serve later calls: progress bars, log writers, and pools' plumbing.
_HOUSEKEEPERS = (
    "tqdm._monitor",
    "loguru._handler",
    "pymongo.periodic_executor",
    "multiprocessing.pool",
    "multiprocessing.queues",
    "multiprocess.pool",
    "multiprocess.queues",
    "concurrent.futures.process",
    "loky.process_executor",
    "loky.backend.queues",
)
# A thread of these pools is idle if it waits in the pool's own loop, and not in a job.
_THREAD_POOLS = ("concurrent.futures.thread", "aiosqlite.core", "anyio._backends._asyncio")
_WAITING = ("threading", "queue")


def has_busy_threads() -> bool:
    if not _thread._count():
        return False
    # A thread that has delivered its result, or has been joined, needs a moment more.
    for pause in (0, 0.001, 0.005):
        time.sleep(pause)
        frames = sys._current_frames()
        del frames[_thread.get_ident()]
        if len(frames) >= _thread._count() and all(map(_is_idle, frames.values())):
            return False
    return True


def _is_idle(top: FrameType) -> bool:
    stack: list[FrameType] = []
    frame: FrameType | None = top
    while frame:
        if frame.f_globals.get("__name__") not in _WAITING:
            stack.append(frame)
        frame = frame.f_back
    if not stack:
        return False
    first = stack[-1]
    module = str(first.f_globals.get("__name__")).removeprefix("joblib.externals.")
    if module in _THREAD_POOLS:
        # A job that was just submitted is still in the queue, while its thread has yet to wake.
        queue = first.f_locals.get("work_queue")
        return len(stack) == 1 and (queue is None or queue.empty())
    if module not in _HOUSEKEEPERS:
        return False
    # Where `Pool` and the process executors keep the jobs that have no result yet.
    names = first.f_locals
    return not (names.get("cache") or getattr(names.get("self"), "pending_work_items", None))
