"""How far a partition has come, worked out anew only when it has had events.

Every round asks this of every partition, up to a limit that moves with the wall clock.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from streamgauge.engine.partition import PartitionState
from streamgauge.pipeline.durations import milliseconds

_T = TypeVar("_T")
_UpToLimit = Callable[[PartitionState, int], _T]


class LastTimes(NamedTuple):
    """Of a partition's last events, as `RecentTimes` defines them."""

    lower_quartile: int | None
    current: int | None
    last: int | None


def _remembered(compute: _UpToLimit[_T]) -> _UpToLimit[_T]:
    known: WeakKeyDictionary[PartitionState, tuple[object, _T]] = WeakKeyDictionary()

    def remembered(state: PartitionState, limit: int) -> _T:
        # All limits beyond the newest event give the same.
        inputs = (state.times.latest, state.times.greatest, min(limit, state.newest or limit))
        if (found := known.get(state)) is None or found[0] != inputs:
            found = known[state] = (inputs, compute(state, limit))
        return found[1]

    return remembered


time_reached = _remembered(PartitionState.time_reached)


@_remembered
def highest_time(state: PartitionState, limit: int) -> int | None:
    return state.times.highest(limit, milliseconds(state.pipeline.input.lateness))


@_remembered
def last_times(state: PartitionState, limit: int) -> LastTimes:
    times, lateness = state.times, milliseconds(state.pipeline.input.lateness)
    return LastTimes(times.lower_quartile, times.current(limit, lateness), times.newest(limit, 1))
