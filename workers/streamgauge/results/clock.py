"""Where time windows end: at the newest event time, and later while the topic is known quiet."""

from typing import NamedTuple

GRACE_MS = 5_000
"""A pause this short is events on their way, not a quiet topic."""

_LIVE_MS = 3_600_000


class ClockReading(NamedTuple):
    """A past state of the clock: it showed `now` at `wall`, with `read` records read."""

    read: int
    now: int
    wall: int


class Clock:
    """The event time at which windows end. All times are milliseconds since 1970."""

    def __init__(self, reading: ClockReading | None = None) -> None:
        """Goes on from an earlier publisher's `reading`."""
        self._read, self._start, self._quiet_from = reading or (0, 0, 0)
        self.now = reading.now if reading else None
        self._is_manual = False

    def set(self, newest: int | None, time: int) -> None:
        """For a caller that says how time passes. The wall clock then no longer moves it."""
        self.now, self._is_manual = None if newest is None else max(newest, time), True

    def advance(self, newest: int | None, read: int, quiet_until: int | None, wall: int) -> None:
        """`quiet_until`: up to when every agent has reported that there was nothing more."""
        if self._is_manual:
            return
        if newest is None:
            self.now = None
            return
        if self.now is None or read != self._read:
            # On a live topic a late event must not refill windows that have drained. A replay of
            # old events is another matter: a pause in it says nothing about their time.
            is_live = self.now is not None and wall - self.now < _LIVE_MS
            # Only an event can have taken it past the wall clock, and that may prove a stray.
            self.now = max(newest, min(self.now or newest, wall)) if is_live else newest
            self._read, self._start, self._quiet_from = read, self.now, wall
        self.now = max(self.now, newest)
        if quiet_until is not None and quiet_until - self._quiet_from > GRACE_MS:
            run_on = min(self._start + quiet_until - self._quiet_from, quiet_until)
            self.now = max(self.now, run_on)
