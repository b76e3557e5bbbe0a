"""What sliding-window sketches share: recent events, buckets of older ones, and expiry.

A window holds the ticks in (now - window, now]. A tick is a time, or a position in a stream. Events
wait as they came until their group's count reaches a multiple of `period`, and are then compacted
into buckets. A bucket knows its `oldest` and `newest` tick, so bounds hold in any order of events.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamgauge.arrays import Ints, Words
from streamgauge.sketches.core.estimate import Estimate, Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import owners_of
from streamgauge.sketches.core.ordering import stable_order
from streamgauge.sketches.core.pruning import schedule_pruning
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, index_groups, select
from streamgauge.sketches.core.sketch import Parameters, Sketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import BEFORE_ALL, clocks

EXACT_EVENTS = 1_024
DEFAULT_PERIOD = 4_096
_GROUP_BYTES = 88


class SlidingWindow(Sketch):
    """A sketch of the last `window` ticks, as recent events and buckets of older ones."""

    def __init__(
        self,
        window: int,
        error: float,
        period: int,
        own_parameters: Parameters,
        event_columns: dict[str, DTypeLike],
        bucket_columns: dict[str, DTypeLike],
    ) -> None:
        if not 1 <= window <= -BEFORE_ALL:
            raise ValueError(f"window must be from 1 to 2**61 ticks, not {window}")
        if not 0 < error <= 1:
            raise ValueError(f"error must be above 0 and at most 1, not {error}")
        if period < 1:
            raise ValueError(f"period must be at least 1, not {period}")
        self.window, self._period = int(window), int(period)
        self._clocks = GroupTable(events=np.int64, newest=np.int64)
        self._recent = GroupTable(newest=np.int64, **event_columns)
        self._buckets = GroupTable(oldest=np.int64, newest=np.int64, **bucket_columns)
        shared = {"window": self.window, "error": float(error), "period": self._period}
        super().__init__(shared | own_parameters, [self._clocks, self._recent, self._buckets])

    @for_each_group
    def estimates(
        self, groups: Words, now: ArrayLike | None = None, last: int | None = None
    ) -> Estimates:
        """Over the `last` ticks up to `now`: by default the window, up to the group's newest."""
        last = self.window if last is None else last
        if not 1 <= last <= self.window:
            raise ValueError(f"last must be from 1 to the window, {self.window}, not {last}")
        cuts = clocks(now, self._clocks.read("newest", groups, BEFORE_ALL)) - last
        recent = self._as_buckets(self._recent.take_owned(groups))
        buckets = _unexpired(concatenate([recent, self._buckets.take_owned(groups)]), cuts)
        return self._read(buckets, cuts)

    def estimate(self, now: int | None = None, last: int | None = None) -> Estimate:
        return self.estimates(UNGROUPED, now, last)[0]

    def bytes_for(self, events: int) -> int:
        """About the most that one group takes with this many events in its window."""
        rows = {self._recent: min(events, self._period), self._buckets: self._most_buckets(events)}
        row_bytes = {table: sum(it.itemsize for it in table.columns.values()) for table in rows}
        return _GROUP_BYTES + sum(rows[table] * row_bytes[table] for table in rows)

    @abstractmethod
    def _most_buckets(self, events: int) -> int: ...

    @abstractmethod
    def _as_buckets(self, events: Rows) -> Rows:
        """A bucket for each event."""

    @abstractmethod
    def _compact(self, buckets: Rows) -> Rows:
        """As few buckets as the error allows, ordered by owner."""

    @abstractmethod
    def _read(self, buckets: Rows, cuts: Ints) -> Estimates:
        """Over the ticks after each group's cut. Every bucket's newest tick is among them."""

    def _add(self, events: Rows, groups: Words | None) -> None:
        touched, owners = owners_of(groups, len(events["newest"]))
        if not len(owners):
            return
        events = {**events, "owner": owners}
        earlier = self._clocks.read("events", touched)
        newest = self._clocks.read("newest", touched, BEFORE_ALL)
        arrivals = np.bincount(owners) if len(touched) > 1 else np.array([len(owners)])
        recent = self._recent.take_owned(touched)
        if (due := earlier % self._period + arrivals >= self._period).any():
            held, theirs = self._buckets.take_owned(touched, touched[due]), due[recent["owner"]]
            held = concatenate([held, self._as_buckets(select(recent, theirs))])
            buckets, rest, newest = self._compact_on_schedule(held, events, earlier, newest)
            _put(self._buckets, touched, touched[due], buckets)
            recent, events = select(recent, ~theirs), select(events, rest)
        np.maximum.at(newest, events["owner"], events["newest"])
        recent = _unexpired(concatenate([recent, events]), newest - self.window)
        _put(self._recent, touched, touched, recent)
        self._clocks.assign(touched, {"events": earlier + arrivals, "newest": newest})

    def _compact_on_schedule(
        self, buckets: Rows, events: Rows, earlier: Ints, newest: Ints
    ) -> tuple[Rows, Ints, Ints]:
        """The new buckets, the events after their group's last compaction, and its newest tick."""
        schedule, finished = schedule_pruning(earlier, events["owner"], self._period), []
        for number, which in enumerate(schedule.steps, 1):
            arrived = self._as_buckets(select(events, which))
            np.maximum.at(newest, arrived["owner"], arrived["newest"])
            buckets = self._compact(
                _unexpired(concatenate([buckets, arrived]), newest - self.window)
            )
            if (schedule.prunings == number).any():
                done = schedule.prunings[buckets["owner"]] == number
                finished.append(select(buckets, done))
                buckets = select(buckets, ~done)
        return concatenate(finished), schedule.rest, newest

    def _merge(self, others: Sequence[Self]) -> None:
        parts = (self, *others)
        theirs = concatenate([part._clocks.take() for part in parts])
        touched, owners = index_groups(theirs["group"])
        events, newest = np.zeros(len(touched), np.int64), np.full(len(touched), BEFORE_ALL)
        np.add.at(events, owners, theirs["events"])
        np.maximum.at(newest, owners, theirs["newest"])
        for tables in ([part._recent for part in parts], [part._buckets for part in parts]):
            rows = concatenate([table.take() for table in tables])
            rows["owner"] = np.searchsorted(touched, rows.pop("group"))
            _put(tables[0], touched, touched, _unexpired(rows, newest - self.window))
        self._clocks.assign(touched, {"events": events, "newest": newest})


def _unexpired(rows: Rows, cuts: Ints) -> Rows:
    alive = rows["newest"] > cuts[rows["owner"]]
    return rows if alive.all() else select(rows, alive)


def _put(table: GroupTable, groups: Words, replaced: Words, rows: Rows) -> None:
    if len(groups) > 1 and (rows["owner"][1:] < rows["owner"][:-1]).any():
        rows = select(rows, stable_order(rows["owner"], len(groups)))
    table.put(replaced, {**rows, "group": groups[rows["owner"]]})
