"""The kind `quantile`."""

import math
from typing import Any

import numpy as np

from streamgauge.arrays import Floats, Ints, Words
from streamgauge.engine.kinds.aggregator import Aggregator, Answer, Events, Plan, percent
from streamgauge.engine.kinds.kind import ExactEvents, Lookup, NumericKind, QueryDraft
from streamgauge.pipeline.errors import Key, SettingError
from streamgauge.pipeline.queries import TimeWindow
from streamgauge.sketches import Quantiles
from streamgauge.sketches.numeric.quantiles import quantile_ranks

_BYTES_PER_BUCKET = 12
_ASSUMED_DECADES = 12
"""Memory grows with the logarithm of the values' range. Plans assume this many powers of ten."""


class QuantileQuery(NumericKind, frozen=True, kw_only=True, tag="quantile"):
    """The value of a numeric field at the quantile `q`: a percentile, or by default the median."""

    q: float = 0.5
    window: TimeWindow = None

    aliases = "median *percentile* *quantile* p[0-9]* ddsketch"
    empty_answer = None
    lookups = (Lookup.QUANTILE,)
    drafts = (
        QueryDraft(7, "median", "What is the median of {latency}?", {"field": "{latency}"}),
        QueryDraft(
            8, "p99", "What is the 99th percentile of {latency}?", {"field": "{latency}", "q": 0.99}
        ),
    )

    def validate(self, key: Key) -> None:
        if not 0 <= self.q <= 1:
            raise SettingError(
                (*key, "q"),
                "is out of range: choose from 0 to 1, such as 0.99 for the 99th percentile",
            )

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _AllTimeQuantile

    def exact(self, events: ExactEvents) -> float | None:
        if not events.numbers:
            return None
        rank = quantile_ranks(self.q, np.array([len(events.numbers)])).item()
        return sorted(events.numbers)[rank - 1]


class _AllTimeQuantile(Aggregator[QuantileQuery, Quantiles]):
    """Only `answer` reads `q`, so any quantile can be asked of the same state."""

    def new_sketch(self) -> Quantiles:
        return Quantiles(self.query.error)

    def values(self, events: Events) -> Floats:
        return events.numbers

    def answer(self, sketch: Quantiles, groups: Words, now: Ints, last: int | None) -> Answer:
        return Answer(sketch.estimates(groups, self.query.q))

    def plan(self) -> Plan:
        per_doubling = self.new_sketch().buckets_per_doubling
        buckets = math.ceil(per_doubling * math.log2(10) * _ASSUMED_DECADES)
        half_width = (math.exp2(1 / per_doubling) - 1) / 2
        return Plan(
            f"DDSketch, {per_doubling:,} buckets a doubling",
            buckets * _BYTES_PER_BUCKET,
            f"{percent(half_width)}, certain",
        )
