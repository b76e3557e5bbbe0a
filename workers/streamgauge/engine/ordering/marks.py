"""What a worker tells the repartition topic of its sources: the input partitions that it reads.

A source has passed an event once it will hand on nothing that should come before. It shows that by
its time, as in a backlog, or by having handed on all that it had when the event was sent.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from msgspec import Struct

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.engine.groups import NEVER
from streamgauge.engine.recent_times import RecentTimes

CLOCK_MARGIN_MS = 500
"""By how much the workers' clocks may differ."""
_FEWEST_EVENTS = 32


class SourceProgress(Struct, frozen=True, array_like=True):
    """How far one source has come. Times are in ms since 1970, and NEVER if there is none yet."""

    source: int
    time: int = NEVER
    """An event time that its next events are not expected to lie before."""
    covered_at: int = NEVER
    """All that had been written to it by this time of the wall clock has been handed on."""

    @property
    def rank(self) -> tuple[int, int]:
        """Its place in the order of events, in which ties go by source."""
        return self.time, self.source


class Mark(Struct, frozen=True, array_like=True):
    """The last record that a commit writes to each partition of the repartition topic."""

    sent_at: int
    """The wall clock, by which the sources' records before the mark had all been read."""
    partitions: dict[int, int]
    """Each input topic's count, by the CRC-32 of its name. With none, nothing is waited for."""
    sources: list[SourceProgress]
    most_bytes: int
    """How much a partition may hold. It is in the log so that every replay has the same limit."""


def low_time(recent: RecentTimes, lateness: int) -> int:
    """The least of the last times, but for very late ones. Strays ahead do not move it."""
    times, quartile = recent.in_order, recent.lower_quartile
    if quartile is None or len(times) < _FEWEST_EVENTS:
        return NEVER
    return int(times[times >= quartile - lateness].min())


def reached(times: Ints, sources: Words, time: int | Ints, source: int | Words) -> Bools:
    """Which of these events come no later than this rank."""
    wins_tie: Bools = (times == time) & (sources <= np.asarray(source, np.uint64))
    return (times < time) | wins_tie


def passed_by_all(
    progress: Sequence[SourceProgress], times: Ints, sources: Words, sent_at: Ints
) -> Bools:
    """Which of these events every one of those sources has passed."""
    by_coverage = sorted(progress, key=lambda one: one.covered_at)
    unbounded = (np.iinfo(np.int64).max, 0)
    slowest = list(accumulate((one.rank for one in by_coverage), min, initial=unbounded))
    covered_at = np.array([one.covered_at for one in by_coverage], np.int64)
    # For each event, how many sources do not cover it. The slowest of them decides.
    uncovering = covered_at.searchsorted(sent_at + CLOCK_MARGIN_MS)
    bound_times = np.array([time for time, _ in slowest], np.int64)[uncovering]
    bound_sources = np.array([source for _, source in slowest], np.uint64)[uncovering]
    return reached(times, sources, bound_times, bound_sources)
