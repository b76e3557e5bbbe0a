"""Noticing that a service has stalled, from a thread that the stall does not hold up."""

import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Event, Thread

STALL_SECONDS = 15.0
"""What lasts for this long is reported. Rebalances and changes of leader take less."""
_EVERY_SECONDS = 1.0
_REPEAT_SECONDS = 60.0

_log = logging.getLogger(__name__)


class Activity:
    """What one thread is doing that may block, such as "writing to Redis". Others may read it."""

    def __init__(self) -> None:
        self._current: tuple[str, float] | None = None

    @contextmanager
    def doing(self, what: str) -> Iterator[None]:
        outer, self._current = self._current, (what, time.monotonic())
        try:
            yield
        finally:
            self._current = outer and (outer[0], time.monotonic())

    def note_progress(self) -> None:
        """Long work that gets on is no stall."""
        self._current = self._current and (self._current[0], time.monotonic())

    def stalls(self) -> list[str]:
        what, since = self._current or ("", None)
        return lasting(since, f"it has been {what}")


def lasting(since: float | None, what: str, seconds: float | None = None) -> list[str]:
    """A line about a condition that began at this monotonic time, if that is long ago."""
    if since is None or (lasted := time.monotonic() - since) < (seconds or STALL_SECONDS):
        return []
    return [f"for {lasted:.0f} s {what}"]


@contextmanager
def watchdog(
    stalls: Callable[[], Sequence[str]], record: Callable[[Sequence[str]], None]
) -> Iterator[None]:
    """Log the stalls while the block runs. `record` gets them each second, and none at the end."""
    done = Event()

    def watch() -> None:
        logged: dict[str, float] = {}
        while not done.wait(_EVERY_SECONDS):
            found, now = {re.sub(r"\d+", "", one): one for one in stalls()}, time.monotonic()
            had_stalls = bool(logged)
            logged = {
                k: at for k, at in logged.items() if k in found and now < at + _REPEAT_SECONDS
            }
            for kind in [kind for kind in found if kind not in logged]:
                _log.warning("stalled: %s", found[kind])
                logged[kind] = now
            if had_stalls and not found:
                _log.info("no longer stalled")
            if had_stalls or found:
                record(list(found.values()))

    Thread(target=watch, name="watchdog", daemon=True).start()
    try:
        yield
    finally:
        done.set()
