"""The kind `distinct`."""

import math
from typing import Any, Literal

from streamgauge.arrays import Hashes
from streamgauge.engine.kinds.aggregator import Aggregator, Events, Plan, percent
from streamgauge.engine.kinds.kind import ExactEvents, Kind, Lookup, QueryDraft
from streamgauge.pipeline.queries import Paths, Query
from streamgauge.sketches import Distinct, FlajoletMartin, WindowedDistinct, WindowedFlajoletMartin
from streamgauge.sketches.cardinality.bitmaps import half_width
from streamgauge.sketches.cardinality.flajolet_martin import SET_SIZE, bounds_factor

_ASSUMED_VALUES = 10**6
"""A window's memory grows with the logarithm of its values. Plans assume this many."""


class DistinctQuery(Kind, frozen=True, kw_only=True, tag="distinct"):
    """The number of different values."""

    field: Paths
    window: str | int | None = None
    method: Literal["default", "flajolet_martin"] = "default"

    aliases = "uniq* nunique cardinality *distinct* hll hyperloglog"
    has_window_sketch = True
    lookups = (Lookup.OVERLAP,)
    drafts = (
        QueryDraft(3, "different", "How many different values has {who}?", {"field": "{who}"}),
    )

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        if self.window is not None:
            return _DistinctInWindow
        return AllTimeDistinct if self.method == "default" else _AllTimeTextbook

    def exact(self, events: ExactEvents) -> float:
        return len(events.by_value)


class AllTimeDistinct(Aggregator[Query, Distinct]):
    """The default method over all time, which is also the moment of order 0."""

    at_most_events = True

    def new_sketch(self) -> Distinct:
        return Distinct(self.query.error, seed=self.pipeline.seed)

    def values(self, events: Events) -> Hashes:
        return events.hashes

    def plan(self) -> Plan:
        bitmaps = self.new_sketch().bitmaps
        method = f"{bitmaps:,} Flajolet-Martin bitmaps"
        return Plan(method, 8 * bitmaps, percent(half_width(bitmaps)))


class _AllTimeTextbook(Aggregator[DistinctQuery, FlajoletMartin]):
    at_most_events = True

    def new_sketch(self) -> FlajoletMartin:
        return FlajoletMartin(self.query.error, seed=self.pipeline.seed)

    def plan(self) -> Plan:
        return _textbook_plan(self.new_sketch().sets, 1)


class _DistinctInWindow(Aggregator[DistinctQuery, WindowedDistinct | WindowedFlajoletMartin]):
    at_most_events = True

    def new_sketch(self) -> WindowedDistinct | WindowedFlajoletMartin:
        query = self.query
        assert query.window_ticks is not None
        method = WindowedDistinct if query.method == "default" else WindowedFlajoletMartin
        return method(query.window_ticks, query.error, seed=self.pipeline.seed)

    def add(self, sketch: WindowedDistinct | WindowedFlajoletMartin, events: Events) -> None:
        sketch.add(events.hashes, events.ticks, events.groups)

    def plan(self) -> Plan:
        sketch = self.new_sketch()
        values = min(self.most_events, _ASSUMED_VALUES)
        if isinstance(sketch, WindowedFlajoletMartin):
            return _textbook_plan(sketch.sets, 11 * math.ceil(math.log(values + 1)))
        bitmaps = sketch.bitmaps
        method = f"{bitmaps:,} Flajolet-Martin bitmaps with times"
        if values <= bitmaps // 4 and self.query.counts_events:
            return Plan("list of recent values", 16 * values, "exact")
        cells = round(bitmaps * math.log2(1 + 1.3 * values / bitmaps))
        return Plan(method, 12 * cells + 4 * bitmaps, percent(half_width(bitmaps)))


def _textbook_plan(sets: int, bytes_per_hash: int) -> Plan:
    return Plan(
        f"textbook Flajolet-Martin, {sets * SET_SIZE} hashes",
        sets * SET_SIZE * bytes_per_hash,
        f"a factor of {bounds_factor(sets):.2f}",
    )
