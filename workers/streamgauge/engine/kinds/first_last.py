"""The kinds `first` and `last`."""

from typing import Any

from streamgauge.engine.kinds.aggregator import Aggregator, Events, Plan
from streamgauge.engine.kinds.kind import ExactEvents, NumericKind
from streamgauge.pipeline.queries import Figure, TimeWindow
from streamgauge.sketches import ExactFirst, ExactLast


class FirstQuery(NumericKind, frozen=True, kw_only=True, tag="first"):
    """A numeric field of the earliest event. Ties go by input partition, then offset."""

    window: TimeWindow = None

    aliases = "earliest oldest first_value"
    empty_answer = None
    figure = Figure.EXACT
    reads_time = True

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _AllTimeFirstOrLast

    def exact(self, events: ExactEvents) -> float | None:
        return events.numbers[0] if events.numbers else None


class LastQuery(FirstQuery, frozen=True, kw_only=True, tag="last"):
    """A numeric field of the latest event. Ties go by input partition, then offset."""

    aliases = "latest newest last_value"

    def exact(self, events: ExactEvents) -> float | None:
        return events.numbers[-1] if events.numbers else None


class _AllTimeFirstOrLast(Aggregator[FirstQuery, ExactFirst | ExactLast]):
    def new_sketch(self) -> ExactFirst | ExactLast:
        return ExactLast() if isinstance(self.query, LastQuery) else ExactFirst()

    def add(self, sketch: ExactFirst | ExactLast, events: Events) -> None:
        partitions, offsets = events.origins
        sketch.add(events.numbers, events.ticks, events.groups, partitions, offsets)

    def plan(self) -> Plan:
        return Plan("one event", 64, "exact")
