"""When a worker's process collects reference cycles: by the clock, and not by allocations.

A batch is thousands of short-lived objects in no cycle, which the collector would walk for nothing.
But every HTTP request leaves a cycle, and these must not pile up while no records come.
"""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

_THRESHOLD = 200_000
_LONGEST_SHARE = 0.002
"""Of the process's time, however many objects its state has."""


@contextmanager
def collecting_garbage(every_seconds: float = 10.0) -> Iterator[None]:
    """What exists on entry is taken to last as long as the process, and is never walked."""
    thresholds, done = gc.get_threshold(), Event()
    gc.freeze()
    gc.set_threshold(_THRESHOLD)
    Thread(target=_collect, args=(every_seconds, done), name="garbage", daemon=True).start()
    try:
        yield
    finally:
        done.set()
        gc.set_threshold(*thresholds)


def _collect(every_seconds: float, done: Event) -> None:
    took = 0.0
    while not done.wait(max(every_seconds, took / _LONGEST_SHARE)):
        started = time.thread_time()
        gc.collect()
        took = time.thread_time() - started
