"""The kinds `min` and `max`: over all time, or in a window."""

from typing import Any

from streamgauge.engine.kinds.aggregator import Aggregator, Events, Plan
from streamgauge.engine.kinds.kind import ExactEvents, WindowedNumericKind
from streamgauge.pipeline.queries import Figure, Query
from streamgauge.sketches import ExactMax, ExactMin, WindowedMax, WindowedMin
from streamgauge.sketches.numeric.window import EXACT_EVENTS


class MinQuery(WindowedNumericKind, frozen=True, kw_only=True, tag="min"):
    """The least value of a numeric field."""

    aliases = "minimum least lowest"
    empty_answer = None
    figure = Figure.EXACT

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _AllTimeExtreme if self.window is None else _WindowedExtreme

    def exact(self, events: ExactEvents) -> float | None:
        return min(events.numbers, default=None)


class MaxQuery(MinQuery, frozen=True, kw_only=True, tag="max"):
    """The greatest value of a numeric field."""

    aliases = "maximum greatest highest"

    def exact(self, events: ExactEvents) -> float | None:
        return max(events.numbers, default=None)


class _AllTimeExtreme(Aggregator[Query, ExactMin | ExactMax]):
    def new_sketch(self) -> ExactMin | ExactMax:
        return ExactMax() if isinstance(self.query, MaxQuery) else ExactMin()

    def add(self, sketch: ExactMin | ExactMax, events: Events) -> None:
        sketch.add(events.numbers, events.groups)

    def plan(self) -> Plan:
        return Plan("one value", 40, "exact")


class _WindowedExtreme(Aggregator[Query, WindowedMin | WindowedMax]):
    def new_sketch(self) -> WindowedMin | WindowedMax:
        query = self.query
        assert query.window_ticks is not None
        queue = WindowedMax if isinstance(query, MaxQuery) else WindowedMin
        return queue(query.window_ticks, query.error, self.compaction_period)

    def add(self, sketch: WindowedMin | WindowedMax, events: Events) -> None:
        sketch.add(events.numbers, events.ticks, events.groups)

    def plan(self) -> Plan:
        events, error = self.most_events, "exact"
        if events > EXACT_EVENTS:
            error += f"; ±{50 * self.query.error:.2g}%, certain, on a long trend"
        return Plan("monotonic queue", self.new_sketch().bytes_for(events), error)
