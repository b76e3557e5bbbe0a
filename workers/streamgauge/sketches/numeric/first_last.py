"""The value of the earliest or of the latest event, whatever the order in which events come.

Events are ordered by tick, then by source, then by offset. Those that agree in all three keep the
order in which they were added. Between two sketches there is no such order, so a merge puts the
lesser value first, and gives the same result in any order.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamgauge.arrays import Ints, Words
from streamgauge.sketches.core.estimate import Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import as_ids, as_numbers, owners_of
from streamgauge.sketches.core.rows import Rows, concatenate, index_groups, select
from streamgauge.sketches.core.sketch import AllTimeSketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import as_ticks
from streamgauge.sketches.numeric.exact import exactly

_ORDER = ("tick", "source", "offset")


class _OneEvent(AllTimeSketch):
    _best: ClassVar[np.ufunc]
    """Which of two ticks, sources or offsets is kept."""

    def __init__(self) -> None:
        self._kept = GroupTable(tick=np.int64, source=np.uint64, offset=np.int64, value=np.float64)
        super().__init__({}, [self._kept])

    def add(
        self,
        values: ArrayLike,
        ticks: ArrayLike,
        groups: Words | None = None,
        sources: Words | None = None,
        offsets: ArrayLike | None = None,
    ) -> None:
        """`sources`, such as partitions, and `offsets` in them settle ties. Both default to 0."""
        # Adding 0 turns -0.0 into 0.0, so that equal values have equal bytes.
        numbers = as_numbers(values) + 0.0
        size = len(numbers)
        touched, owners = owners_of(groups, size)
        offsets = np.zeros(size, np.int64) if offsets is None else offsets
        events = {
            "owner": owners,
            "tick": as_ticks(ticks, size),
            "source": as_ids("sources", sources, size),
            "offset": as_ticks(offsets, size, "offsets"),
            "value": numbers,
        }
        if size:
            self._keep(touched, events, _ORDER)

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        return exactly(self._kept.read("value", groups, np.nan))

    def _merge(self, others: Sequence[Self]) -> None:
        events = concatenate([other._kept.take() for other in others])
        touched, events["owner"] = index_groups(events.pop("group"))
        if len(touched):
            self._keep(touched, events, (*_ORDER, "value"))

    def _keep(self, groups: Words, events: Rows, order: Sequence[str]) -> None:
        held = self._kept.take_owned(groups)
        rivals = concatenate([held, select(events, self._winners(events, order, len(groups)))])
        winners = self._winners(rivals, order, len(groups))
        # A group that keeps its event stays out of the next checkpoint.
        replaced = winners >= len(held["owner"])
        if replaced.any():
            self._kept.assign(groups[replaced], select(rivals, winners[replaced]))

    def _winners(self, events: Rows, order: Sequence[str], groups: int) -> Ints:
        """The index of each owner's first or last event. The index itself settles the last tie."""
        owners = events["owner"]
        left = np.arange(len(owners))
        for name in order:
            keys = events[name][left]
            leads = keys == self._best_of(owners, keys, groups)[owners]
            left, owners = left[leads], owners[leads]
            if len(left) == groups:
                break
        return self._best_of(owners, left, groups)

    def _best_of(self, owners: Ints, keys: NDArray[Any], groups: int) -> NDArray[Any]:
        best = np.empty(groups, keys.dtype)
        best[owners] = keys
        self._best.at(best, owners, keys)
        return best


class ExactFirst(_OneEvent):
    """The value of the earliest event."""

    family = 46
    _best = np.minimum


class ExactLast(_OneEvent):
    """The value of the latest event."""

    family = 47
    _best = np.maximum
