"""What an agent knows of the end of its partition, for the readers' watermark."""

import time
from collections import deque
from itertools import takewhile
from typing import NamedTuple

from streamgauge.wall_clock import wall_clock

_MOST_AWAITED = 1_000


class EndOffsets(NamedTuple):
    """Where a partition ended when it was asked, at a time in ms since 1970."""

    asked_at: int
    stable: int
    """Before any open transaction."""
    written: int


class LogEnd:
    """The end of one partition, and up to when a checkpoint covers what was written to it."""

    def __init__(self, offset: int, record_at: int | None) -> None:
        self.stable = offset
        self.open_transaction = False
        self.hidden_since: float | None = None
        self.record_at = wall_clock() if record_at is None else record_at
        self._awaited: deque[EndOffsets] = deque()
        self._covered_at: int | None = None

    def note(self, ends: EndOffsets) -> None:
        if ends.written <= ends.stable:
            self.hidden_since = None
        elif self.hidden_since is None or ends.stable > self.stable:
            self.hidden_since = time.monotonic()
        self.stable, self.open_transaction = ends.stable, ends.written > ends.stable
        if self.open_transaction:
            self.note_record()
        if len(self._awaited) < _MOST_AWAITED:
            self._awaited.append(ends)

    def note_record(self) -> None:
        self.record_at = wall_clock()

    def covered_at(self, next_offset: int) -> int | None:
        """The latest time at which the partition is known to have ended by this offset."""
        passed = takewhile(lambda ends: ends.written <= next_offset, self._awaited)
        return max((ends.asked_at for ends in passed), default=self._covered_at)

    def forget_before(self, next_offset: int) -> None:
        """No lower offset will be asked about."""
        while self._awaited and self._awaited[0].written <= next_offset:
            self._covered_at = self._awaited.popleft().asked_at
