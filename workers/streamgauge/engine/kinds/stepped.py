"""The time window of every kind that has none of its own. It moves in steps."""

from typing import Any

from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.engine.kinds.aggregator import Aggregator, Answer, Events, Plan, S
from streamgauge.engine.panes import Panes
from streamgauge.pipeline.queries import Query

_BYTES_PER_PANE = 25
"""A cell's entry in a sketch's index, and its place in its group's ring."""


class SteppedWindow(Aggregator[Query, Panes[S]]):
    """Keeps a kind's all-time sketch for each pane, and has the kind answer from their merge."""

    def __init__(self, query: Query, all_time: Aggregator[Any, S]) -> None:
        super().__init__(query, all_time.pipeline)
        self._all_time = all_time
        self.needs_one_partition_per_value = all_time.needs_one_partition_per_value
        self.at_most_events = all_time.at_most_events

    def new_sketch(self) -> Panes[S]:
        window, step = self.query.window_ticks, self.query.step_ms
        assert window is not None
        assert step is not None
        return Panes(self._all_time.new_sketch(), window, step)

    def add(self, sketch: Panes[S], events: Events) -> None:
        def feed(cells: S, which: Ints, ids: Words) -> None:
            self._all_time.add(cells, events.regrouped(which, ids))

        sketch.add(events.ticks, events.groups, feed)

    def answer(self, sketch: Panes[S], groups: Words, now: Ints, last: int | None) -> Answer:
        return self._all_time.answer(sketch.within(groups, now, last), groups, now, None)

    def plan(self) -> Plan:
        one, panes = self._all_time.plan(), self.new_sketch().most_panes
        memory = panes * (one.bytes_per_group + _BYTES_PER_PANE)
        return Plan(f"{one.method}, in each of {panes} panes", memory, one.error)

    def accepts(self, numbers: Floats) -> Bools | None:
        return self._all_time.accepts(numbers)

    def forwards(self, events: Events) -> Ints:
        return self._all_time.forwards(events)
