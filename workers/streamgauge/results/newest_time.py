"""The newest event time of a topic, leaving out strays. Sliding windows end there.

The partitions' own clocks are a floor. A later time counts unless it lies beyond a gap, and the
events after it or the wall clock speak against it, or it must wait for them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.engine.groups import NEVER
from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.engine.recent_times import FAR_MS, MOST_STRAYS, NEAR_MS, RECENT
from streamgauge.pipeline.durations import milliseconds

AHEAD_MS = 5_000
"""A producer's clock may be this fast, and its events still be of the present."""
_SETTLED = 32
"""After fewer events than this, any later time may be the stream's own pace."""
_LONE = 8
"""More events than this in a row bear each other out, until others speak against them."""
_DISORDER = 8
"""Fewer events than this that follow a near time may only be out of order."""


class NewestTime(NamedTuple):
    """In ms since 1970."""

    time: int | None = None
    unconfirmed: int | None = None
    """A later time of the last few events, which are strays unless others follow them."""
    leap: int = 0
    """By how much `time` is ahead of all events but the last few, if that is out of the usual."""


class Arrival(NamedTuple):
    """What a reader knows besides the states, which helps to tell strays from real times."""

    wall: int | None = None
    record_at: int | None = None
    """When a record last came."""
    more_to_come: bool = False
    """Whether to wait for the events after the last ones."""


def newest_time(states: Sequence[PartitionState], arrival: Arrival) -> NewestTime:
    """During repartitioning, the newest that has arrived."""
    inputs = [one for one in states if one.stage is not Stage.AFTER_REPARTITION]
    behind = [one for one in states if one.stage is Stage.AFTER_REPARTITION]
    found = _pooled(inputs or behind, arrival)
    if not inputs or not behind or found.time is None:
        return found
    time = found.time
    if sum(one.counts.read for one in behind) < sum(one.counts.repartitioned for one in inputs):
        arrived = (times[times <= time] for times in map(_recent, behind))
        time = max(int(times.max(initial=NEVER)) for times in arrived)
    time = max(time, *(one.clock.time for one in behind))
    return found._replace(time=time if time > NEVER else None)


def own_time(state: PartitionState, wall: int | None = None) -> int:
    """The same for one partition. NEVER if it has had no event."""
    time = _pooled([state], Arrival(wall)).time
    return NEVER if time is None else time


def _pooled(states: Sequence[PartitionState], arrival: Arrival) -> NewestTime:
    wall, record_at, more_to_come = arrival
    if not (states := [one for one in states if one.newest is not None]):
        return NewestTime()
    floor = max(one.clock.time for one in states)
    if all(one.newest is not None and one.newest <= floor for one in states):
        return NewestTime(floor)
    lateness = milliseconds(states[0].pipeline.input.lateness)
    recent = [_not_outvoted(one, floor, lateness) for one in states]
    times = np.sort(np.concatenate([*recent, *[np.array([floor])] * (floor > NEVER)]))
    leap, present = 0, lateness + FAR_MS
    for cut in _gaps(times, floor):
        below, above = times[:cut], times[cut:]
        time, gap = int(below[-1]), int(above[0] - below[-1])
        is_future = wall is not None and above[0] > wall + AHEAD_MS >= time
        is_known = floor > NEVER or len(above) < len(below) or time > (wall or 0) - present
        if is_future and is_known:
            return NewestTime(time, leap=leap)
        is_live = record_at is not None and -present <= above[-1] - record_at <= AHEAD_MS
        is_unusual = len(below) >= _SETTLED and gap > time - below[-RECENT:][0] and not is_live
        if is_unusual and more_to_come and len(above) <= _LONE and gap > max(lateness, FAR_MS):
            return NewestTime(time, int(above[-1]), leap)
        if is_unusual and len(above) <= MOST_STRAYS and len(below) >= RECENT - MOST_STRAYS:
            leap = max(leap, gap)
    return NewestTime(int(times[-1]), leap=leap)


def _recent(state: PartitionState) -> Ints:
    """A checkpoint of the first release has only its newest time."""
    times = state.times.in_order
    return times if len(times) or state.newest is None else np.array([state.newest])


def _not_outvoted(state: PartitionState, floor: int, lateness: int) -> Ints:
    """Without each cluster of times after which the events went on from before it."""
    times = _recent(state)
    if times.max() <= floor:
        return times
    ascending, kept = np.sort(times), np.ones(len(times), np.bool_)
    cuts = _gaps(ascending, floor)
    for start, stop in zip(cuts, [*cuts[1:], len(times)], strict=False):
        cluster = (times >= ascending[start]) & (times <= ascending[stop - 1])
        behind = ascending[start] - times[cluster.argmax() :]
        far, near = (behind > max(lateness, FAR_MS)).sum(), (behind > 0).sum()
        size = stop - start
        is_amid_others = size <= min(near, MOST_STRAYS) and start >= _SETTLED // 2
        if is_amid_others or max(far, near - _DISORDER + 1) > 2 * size:
            kept &= ~cluster
    return times[kept]


def _gaps(ascending: Ints, floor: int) -> list[int]:
    """The indexes of the times above the floor that are well apart from the one before."""
    top = ascending[-max(RECENT, 2 * int(np.count_nonzero(ascending > floor))) :]
    steps = np.diff(top)
    if not len(steps):
        return []
    # The time that 16 events take, measured where strays are not.
    half = max((len(top) - 1) // 2, 1)
    pace = min(16 * (top[half] - top[0]) // half, 16 * np.quantile(steps, 0.9, method="lower"))
    wide = (steps > max(pace if len(steps) > 1 else 0, NEAR_MS)) & (top[1:] > floor)
    found: list[int] = (np.flatnonzero(wide) + 1 + len(ascending) - len(top)).tolist()
    return found
