"""The kind `repeats`."""

import math
from typing import Any

from streamgauge.engine.kinds.aggregator import Aggregator, Plan
from streamgauge.engine.kinds.kind import ExactEvents, Kind
from streamgauge.pipeline.queries import Paths, TimeWindow
from streamgauge.sketches import Repeats
from streamgauge.sketches.core.estimate import DEVIATIONS


class RepeatsQuery(Kind, frozen=True, kw_only=True, tag="repeats"):
    """The share of the different values that came more than once."""

    field: Paths
    window: TimeWindow = None

    empty_answer = None

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _RepeatedShare

    def exact(self, events: ExactEvents) -> float | None:
        counts = events.by_value.values()
        return sum(count > 1 for count in counts) / len(counts) if counts else None


class _RepeatedShare(Aggregator[RepeatsQuery, Repeats]):
    def new_sketch(self) -> Repeats:
        return Repeats(self.query.error, seed=self.pipeline.seed)

    def plan(self) -> Plan:
        values = self.new_sketch().values
        half_width = DEVIATIONS / 2 / math.sqrt(values)
        return Plan(f"sample of {values:,} values", 16 * values, f"±{half_width:.2g}, absolute")
