"""A partition's clock: the event time by which it forgets, and by which an event is late.

It is a function of the log, never goes back, and a few stray times cannot move it. Every 64 events
it moves to the median of the last 128. In between it follows events that are close to those before
them, so that it is the newest time on an orderly stream. A median that jumps must hold for twelve
such moves, since one producer's batch may be all strays.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view

from streamgauge import compiled
from streamgauge.arrays import Bools, Ints
from streamgauge.engine.groups import NEVER
from streamgauge.engine.recent_times import FAR_MS, MOST_STRAYS, NEAR_MS, RECENT
from streamgauge.sketches.core.ordering import running_maximum

_EVERY = 64
_IN_A_ROW = 4
_MANY = 8
_TO_CONFIRM = 12
_DAY_MS = 86_400_000
_LONG_RUN = 16_384
_RANKS = [RECENT // 4, RECENT // 2 - 1, RECENT - _MANY]


class EventTimes(NamedTuple):
    """When some records of one partition happened and were read, in log order."""

    times: Ints
    clocks: Ints
    """The partition's clock after each. NEVER for its first 127 events. An event may be ahead."""
    positions: Ints
    """How many records the partition had read before each."""

    def take(self, which: Ints | Bools) -> "EventTimes":
        return EventTimes(self.times[which], self.clocks[which], self.positions[which])


class PartitionClock(Struct, array_like=True):
    """The clock of one partition. Times are in ms since 1970."""

    events: int = 0
    time: int = NEVER
    base: int = NEVER
    """The time that several events have borne out."""
    reach: int = NEVER
    """Up to this, four events in a row move the base."""
    lead: int = 0
    """By how much one event may be ahead of the base, and still move the clock."""
    first: int | None = None
    """The earliest time among the first events."""
    late_by: int = 0
    """The most by which an event was late, since there last was a long run without one."""
    last_late: int = 0
    """The count of events then."""
    medians: list[int] = []
    """The last twelve."""
    reaches: list[int] = []
    """For each of those, the most that the next could be without a jump."""

    def advance(
        self, earlier: Ints, times: Ints, lateness: int, vouched: Bools | None = None
    ) -> tuple[Ints, Bools]:
        """The clock after each of the next events, and which of them are late.

        `earlier` are the times of the last ones before them. The clock follows `vouched` events,
        which another clock has already followed.
        """
        before, earlier = self.events, earlier[len(earlier) - min(self.events, RECENT) :]
        joined = np.concatenate([earlier, times])
        if before < _MANY:
            self.first = _earliest(joined[:_MANY])
        self.events += len(times)
        if compiled.in_use and len(earlier) == min(before, RECENT):
            clocks, moved = compiled.sketches.follow_times(self, joined, before, lateness)
            self.base, self.reach, self.lead, self.medians, self.reaches = moved
        else:
            clocks = self._follow(joined, before, lateness)
        if vouched is not None:
            np.maximum(clocks, running_maximum(np.where(vouched, times, NEVER)), out=clocks)
        self.time = int(clocks[-1])
        late = times + lateness < clocks
        ahead = clocks
        if before < RECENT - 1:
            first_ones = joined[: RECENT - 1]
            count = len(first_ones) - before
            late[:count] = _late_among_first(first_ones, lateness)[before:]
            ahead = np.concatenate([np.maximum.accumulate(first_ones)[before:], clocks[count:]])
        if len(which := late.nonzero()[0]):
            self._note_late(before + which, ahead[which] - times[which])
        return clocks, late

    def _note_late(self, counts: Ints, lags: Ints) -> None:
        runs = np.flatnonzero(np.diff(counts, prepend=self.last_late) > _LONG_RUN)
        self.late_by = int(lags[runs[-1] :].max() if len(runs) else max(lags.max(), self.late_by))
        self.last_late = int(counts[-1])

    def _doubt_jumps(self, medians: Ints, bases: Ints, reaches: Ints) -> None:
        """Where one of the last twelve medians jumped, the base is their least, with no reach."""
        count = len(medians)
        medians = np.concatenate([np.array(self.medians, np.int64), medians])
        limits = np.concatenate([np.array(self.reaches, np.int64), reaches + NEAR_MS])
        self.medians, self.reaches = (one[-_TO_CONFIRM:].tolist() for one in (medians, limits))
        if not (steady := medians[1:] <= limits[:-1]).all():
            in_doubt = _least_in_a_row(np.append(1, steady), _TO_CONFIRM - 1)[-count:] == 0
            bases[in_doubt] = _least_in_a_row(medians, _TO_CONFIRM)[-count:][in_doubt]
            reaches[in_doubt] = NEVER

    def _follow(self, joined: Ints, before: int, lateness: int) -> Ints:
        """The clock after each new event."""
        count = self.events - before
        times, in_order = joined[-count:], bool((joined[1:] >= joined[:-1]).all())
        first_mark = max(before // _EVERY * _EVERY + _EVERY, RECENT) - before
        marks = np.arange(first_mark, count + 1, _EVERY)
        bases, reaches, leads = np.empty((3, len(marks) + 1), np.int64)
        bases[0], reaches[0], leads[0] = self.base, self.reach, self.lead
        if len(marks):
            starts = marks + len(joined) - count - RECENT
            if in_order:
                low, median, high = (joined[starts + rank] for rank in _RANKS)
            else:
                recent = np.sort(sliding_window_view(joined, RECENT)[starts], axis=1)
                low, median, high = recent.T[_RANKS]
            # On a steady stream, the time that 32 events take.
            pace = median - low
            bases[1:] = np.where(high <= median + lateness, high, median)
            reaches[1:] = median + 5 * pace + lateness
            self._doubt_jumps(median, bases[1:], reaches[1:])
            behind = pace * _IN_A_ROW // (RECENT // 4)
            leads[1:] = np.minimum(np.maximum(pace // 2, NEAR_MS), lateness + behind)
            self.reach, self.lead = int(reaches[-1]), int(leads[-1])
        edges = np.concatenate([[0], marks - 1, [count]])
        lengths = edges[1:] - edges[:-1]
        if in_order and len(joined) >= count + _IN_A_ROW:
            in_a_row = joined[1 - _IN_A_ROW - count : 1 - _IN_A_ROW]
        else:
            in_a_row = _least_in_a_row(joined, _IN_A_ROW)[-count:]
        base = np.maximum(
            bases.repeat(lengths), np.where(in_a_row <= reaches.repeat(lengths), in_a_row, NEVER)
        )
        base[0] = max(base[0], self.base)
        base = running_maximum(base)
        self.base = int(base[-1])
        clocks = np.where(times <= base + leads.repeat(lengths), np.maximum(base, times), base)
        clocks[0] = max(clocks[0], self.time)
        return running_maximum(clocks)


def _least_in_a_row(values: Ints, count: int) -> Ints:
    """Of each value and those before it, `count` in all where there are so many."""
    least, width = values.copy(), 1
    while step := min(width, count - width):
        least[step:] = np.minimum(least[step:], least[:-step])
        width += step
    return least


def _earliest(times: Ints) -> int:
    """Leaving out those of a clock that was not set, which are days before the others."""
    times = np.sort(times)
    gaps = np.diff(times)
    pace = int(np.median(gaps[len(gaps) // 2 :])) if len(gaps) > 1 else 0
    wide = np.flatnonzero(gaps[: len(times) // 2] > max(_DAY_MS, 1_000 * pace))
    return int(times[wide[-1] + 1 if len(wide) else 0])


def _late_among_first(times: Ints, lateness: int) -> Bools:
    """Before there is a clock, an event is late if it is so by most of those before it.

    A few that are far ahead prove nothing: the log may begin with strays.
    """
    ahead = np.tril(times - times[:, None], -1)
    voters, near = (ahead > lateness), ahead <= FAR_MS
    votes = voters.sum(axis=1)
    credible = (votes > MOST_STRAYS) | (voters & near).any(axis=1)
    late: Bools = credible & (2 * votes > np.arange(len(times)))
    return late
