"""Events that are ahead of their partition's clock, and wait for it outside a query's sketch.

A sketch forgets by the newest time that it has been given, so one stray would empty its window.
Readers add those that their own clock has reached, so no answer waits for them.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamgauge.arrays import Ints, Words
from streamgauge.engine.query_input import EventSource, QueryInput
from streamgauge.pipeline.queries import Query
from streamgauge.sketches.core.rows import Rows
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.core.table import GroupTable

MOST_EARLY = 32_768


class EarlyEvents(Sketch):
    """One query's early events on one partition: a row for each, under its number of arrival."""

    family = 111

    def __init__(self) -> None:
        self.table = GroupTable(
            group_id=np.uint64,
            label=object,
            time=np.int64,
            source=np.uint64,
            partition=np.uint64,
            offset=np.int64,
            hash=(np.uint64, (2,)),
            number=np.float64,
            text=object,
            came_at=np.int64,
        )
        super().__init__({}, [self.table], {"arrived": 0})

    def _merge(self, others: Sequence[Self]) -> None:
        raise NotImplementedError("early events are read side by side, never merged")

    @property
    def times(self) -> Ints:
        """In order of arrival."""
        return self.table.read("time", self.table.groups)

    @property
    def came_at(self) -> Ints:
        """The partition's clock when each arrived."""
        return self.table.read("came_at", self.table.groups)

    @property
    def groups(self) -> Words:
        return self.table.read("group_id", self.table.groups)

    def until(self, time: int) -> Rows:
        return self.table.take(self.table.groups[self.times <= time])

    def exchange(
        self, query: Query, given: QueryInput, offered: Ints, wanted: Ints
    ) -> tuple[EventSource, Ints]:
        """Keep the wanted rows that the clock does not reach, and give up the events that it does.

        Returns what is to be counted, in the order in which the clock reached it.
        """
        times, clocks = given.batch.times[wanted], given.clocks[offered]
        ahead = times > given.clocks[wanted]
        due = self.until(clocks[-1]) if len(self.table) else None
        if due is not None and not len(due["time"]):
            due = None
        source = EventSource(query, given, due)
        if due is None and not ahead.any():
            return source, wanted
        numbers = self._counters["arrived"] + np.cumsum(ahead)
        self._counters["arrived"] += int(np.count_nonzero(ahead))
        if (stays := times > clocks[-1]).any():
            keys = numbers[stays].astype(np.uint64)
            own = {"group": keys, "came_at": given.clocks[wanted[stays]]}
            self.table.put(keys, own | source.to_keep(wanted[stays]))
            wanted, times, ahead = wanted[~stays], times[~stays], ahead[~stays]
        if due is not None:
            self.table.drop(due["group"])
            wanted = np.concatenate([~np.arange(len(due["time"])), wanted])
            times = np.concatenate([due["time"], times])
            ahead = np.concatenate([np.ones(len(due["time"]), np.bool_), ahead])
        # At each offered row come first the events that its clock frees, earliest first.
        freed, others = np.flatnonzero(ahead), wanted[~ahead]
        freed = freed[np.argsort(times[freed], kind="stable")]
        turns = offered[clocks.searchsorted(times[freed])]
        return source, np.insert(others, others.searchsorted(turns), wanted[freed])

    def has_room_for(self, events: int) -> bool:
        return len(self.table) + events <= MOST_EARLY

    def trim(self) -> bool:
        """Drop the furthest ones beyond the limit. Returns whether there were any."""
        if self.has_room_for(0):
            return False
        furthest = np.argsort(self.times, kind="stable")[MOST_EARLY:]
        self.table.drop(self.table.groups[np.sort(furthest)])
        return True
