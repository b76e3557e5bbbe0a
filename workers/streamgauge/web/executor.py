"""Answers that block run off the event loop, one at a time, behind a short queue."""

import asyncio
import os
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar
from enum import Enum, auto
from threading import Event
from typing import TypeVar

from streamgauge.web.middleware import RefusedError

T = TypeVar("T")

MOST_WAITING = 32
_BACKGROUND_NICENESS = 10

_abandoned: ContextVar[Event] = ContextVar("abandoned")


class RequestQueue(Enum):
    """The kinds of request. Each has its own executor, so a slow one holds up only its like."""

    READ = auto()
    MERGE = auto()
    ROWS = auto()
    ROLL_UP = auto()


class SerialExecutor:
    """One thread with a bounded queue, for use from one event loop."""

    def __init__(self, name: str, *, background: bool = False) -> None:
        self._thread = ThreadPoolExecutor(1, name, _lower_priority if background else None)
        self._waiting = 0

    async def run(self, work: Callable[[], T]) -> T:
        if self._waiting >= MOST_WAITING:
            raise RefusedError(429, f"{MOST_WAITING} such requests are already waiting")
        abandoned = Event()

        def start() -> T:
            _abandoned.set(abandoned)
            return work()

        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, start)
        finally:
            self._waiting -= 1
            abandoned.set()


def _lower_priority() -> None:
    """So that a worker on the same cores goes first. Only Linux has a niceness for each thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_BACKGROUND_NICENESS)


def stop_if_abandoned() -> None:
    """Between the steps of long work on an executor: raises if nobody waits for it any more."""
    if _abandoned.get().is_set():
        raise CancelledError
