"""How much a commit may cover, so that its outputs fit in memory and are delivered in good time."""

import logging
from collections.abc import Collection

from streamgauge.worker.agent import Agent

_LEAST_BYTES = 64 << 10
"""A smaller delivery that is slow was held up by something other than its size."""
_UNLIMITED_FROM = 1 << 20
_MOST_OUTGOING_BYTES = 32 << 20
_PIECE_BYTES, _PIECE_BYTES_A_PARTITION = 4 << 20, 128 << 10
"""Pieces outlast the batches among which they were allocated, and so take several times their
size from the heap. But a commit has a cost for each partition."""

_log = logging.getLogger(__name__)


def holds_too_much(agents: Collection[Agent]) -> bool:
    """Whether what only a commit will free calls for an early one."""
    pieces = sum(agent.piece_bytes for agent in agents)
    if pieces > max(_PIECE_BYTES, _PIECE_BYTES_A_PARTITION * len(agents)):
        return True
    return pieces + sum(agent.outbox.nbytes for agent in agents) > _MOST_OUTGOING_BYTES


class CommitPacer:
    """A limit on the records between two commits. There is none until deliveries are slow."""

    def __init__(self, seconds: float) -> None:
        """`seconds`: how long a delivery should take at most."""
        self._seconds = seconds
        self._limit = _UNLIMITED_FROM
        self._is_slow = False
        self.taken = 0
        """The records fetched since the last commit."""

    @property
    def room(self) -> int:
        return max(self._limit - self.taken, 0) if self._limit < _UNLIMITED_FROM else self._limit

    def note(self, nbytes: int, seconds: float) -> bool:
        """Of a delivery, whether or not it succeeded. True if it was too large."""
        was_slow = self._is_slow
        if seconds:
            self._is_slow = seconds > self._seconds and nbytes > _LEAST_BYTES
        # One slow delivery may have waited for a new leader.
        if seconds and was_slow and self._is_slow:
            self._limit = max(int(min(self.taken, self._limit) * self._seconds / seconds), 1)
            _log.warning(
                "deliveries are slow (%s bytes took %.0f s): commits now cover %s records",
                *(f"{nbytes:,}", seconds, f"{self._limit:,}"),
            )
            return True
        if not self.room and (seconds < self._seconds / 2 or nbytes <= _LEAST_BYTES):
            self._limit = min(2 * self._limit, _UNLIMITED_FROM)
        return False
