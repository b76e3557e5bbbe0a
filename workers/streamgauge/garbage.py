"""Collecting reference cycles by the clock.

Every HTTP request and failed call leaves a cycle. Python collects only after enough allocations,
so a service that waits for a server would keep these for hours.
"""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

_LONGEST_SHARE = 0.002
"""Of the process's time, however many objects its state has."""


@contextmanager
def collecting_garbage(every_seconds: float = 10.0) -> Iterator[None]:
    """What exists on entry is taken to last as long as the process, and is never walked."""
    done = Event()
    gc.freeze()
    Thread(target=_collect, args=(every_seconds, done), name="garbage", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _collect(every_seconds: float, done: Event) -> None:
    took = 0.0
    while not done.wait(max(every_seconds, took / _LONGEST_SHARE)):
        started = time.thread_time()
        gc.collect()
        took = time.thread_time() - started
