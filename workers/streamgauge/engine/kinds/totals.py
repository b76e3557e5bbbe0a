"""The kinds `count`, `sum` and `mean`: over all time, in a window, or decayed."""

from fractions import Fraction
from typing import Any

import numpy as np

from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.engine.kinds.aggregator import Aggregator, Answer, Events, Plan
from streamgauge.engine.kinds.kind import ExactEvents, Kind, QueryDraft, WindowedNumericKind
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.queries import Figure, Query
from streamgauge.sketches.core.inputs import LARGEST
from streamgauge.sketches.numeric.decayed_totals import DecayedCount, DecayedMean, DecayedSum
from streamgauge.sketches.numeric.exact import ExactCount, ExactMean, ExactSum
from streamgauge.sketches.numeric.window import EXACT_EVENTS
from streamgauge.sketches.numeric.windowed_totals import WindowedCount, WindowedMean, WindowedSum

OVERFLOW = ResultWarning(
    "overflow", "the sum is beyond 1.8e308, the largest number a snapshot can hold"
)


class CountQuery(Kind, frozen=True, kw_only=True, tag="count"):
    """The events that meet `where`."""

    window: str | int | None = None
    half_life: str | None = None
    decay: float | None = None
    forward: bool = False

    aliases = "counter"
    figure = Figure.INTEGER
    has_window_sketch = True
    drafts = (
        QueryDraft(1, "events", "How many events have there been?", {}),
        QueryDraft(2, "last_hour", "How many in the last hour?", {"window": "{hour}"}),
        QueryDraft(5, "by_group", "How many events for each {group}?", {"by": "{group}"}),
    )

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _aggregator(self)

    def exact(self, events: ExactEvents) -> float:
        return float(events.total)


class SumQuery(WindowedNumericKind, frozen=True, kw_only=True, tag="sum"):
    """The sum of a numeric field."""

    half_life: str | None = None
    decay: float | None = None

    aliases = "total"
    figure = Figure.EXACT

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _aggregator(self)

    def exact(self, events: ExactEvents) -> float | None:
        return float(events.total)


class MeanQuery(SumQuery, frozen=True, kw_only=True, tag="mean"):
    """The mean of a numeric field."""

    aliases = "avg average ewma moving_average"
    empty_answer = None
    drafts = (QueryDraft(6, "average", "What is the mean of {amount}?", {"field": "{amount}"}),)

    def exact(self, events: ExactEvents) -> float | None:
        return float(events.total / Fraction(events.weight)) if events.weight else None


def _aggregator(query: Query) -> type[Aggregator[Any, Any]]:
    if query.window_setting is not None:
        return _WindowedTotal
    return _DecayedTotal if query.follows_clock or query.counts_events else _AllTimeTotal


class _AllTimeTotal(Aggregator[Query, ExactCount | ExactSum]):
    def new_sketch(self) -> ExactCount | ExactSum:
        if isinstance(self.query, CountQuery):
            return ExactCount()
        return ExactMean() if isinstance(self.query, MeanQuery) else ExactSum()

    def add(self, sketch: ExactCount | ExactSum, events: Events) -> None:
        if isinstance(sketch, ExactCount):
            sketch.add(len(events.rows), events.groups)
        else:
            super().add(sketch, events)

    def values(self, events: Events) -> Floats | None:
        return None if isinstance(self.query, CountQuery) else events.numbers

    def answer(
        self, sketch: ExactCount | ExactSum, groups: Words, now: Ints, last: int | None
    ) -> Answer:
        totals = sketch.estimates(groups)
        return Answer(totals, warnings={OVERFLOW: np.isnan(totals.lower) != np.isnan(totals.upper)})

    def plan(self) -> Plan:
        if isinstance(self.query, CountQuery):
            return Plan("counter", 40, "exact")
        return Plan("sum without rounding", 100, "exact")


class _WindowedTotal(Aggregator[Query, WindowedCount | WindowedSum]):
    def new_sketch(self) -> WindowedCount | WindowedSum:
        query = self.query
        assert query.window_ticks is not None
        sizes = (query.window_ticks, query.error, self.compaction_period)
        if isinstance(query, CountQuery):
            return WindowedCount(*sizes)
        return WindowedMean(*sizes) if isinstance(query, MeanQuery) else WindowedSum(*sizes)

    def add(self, sketch: WindowedCount | WindowedSum, events: Events) -> None:
        if isinstance(sketch, WindowedCount):
            sketch.add(events.ticks, events.groups, events.sources)
        else:
            sketch.add(events.numbers, events.ticks, events.groups, events.sources)

    def plan(self) -> Plan:
        query, sketch = self.query, self.new_sketch()
        memory = sketch.bytes_for(self.most_events)
        if self.most_events <= EXACT_EVENTS:
            return Plan("the window's events", memory, "exact")
        share = (100 if isinstance(query, MeanQuery) else 50) / sketch.buckets_per_size
        method = f"DGIM, {sketch.buckets_per_size:,} buckets a size"
        return Plan(method, memory, f"±{share:.2g}%, certain")

    def accepts(self, numbers: Floats) -> Bools:
        return np.abs(numbers) <= LARGEST


class _DecayedTotal(Aggregator[Query, DecayedCount | DecayedSum]):
    def new_sketch(self) -> DecayedCount | DecayedSum:
        half_life = self.half_life
        assert half_life is not None
        if isinstance(self.query, CountQuery):
            return DecayedCount(half_life)
        return (DecayedMean if isinstance(self.query, MeanQuery) else DecayedSum)(half_life)

    def add(self, sketch: DecayedCount | DecayedSum, events: Events) -> None:
        if isinstance(sketch, DecayedCount):
            sketch.add(events.ticks, events.groups)
        else:
            sketch.add(events.numbers, events.ticks, events.groups)

    def plan(self) -> Plan:
        return Plan("forward decay", 500, "rounding only")

    def accepts(self, numbers: Floats) -> Bools:
        return np.abs(numbers) <= LARGEST
