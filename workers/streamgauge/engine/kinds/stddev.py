"""The kind `stddev`."""

import math
from collections import Counter
from fractions import Fraction
from typing import Any

import numpy as np

from streamgauge.arrays import Floats, Ints, Words
from streamgauge.engine.kinds.aggregator import Aggregator, Answer, Events, Plan
from streamgauge.engine.kinds.kind import ExactEvents, NumericKind
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.queries import Figure, TimeWindow
from streamgauge.sketches import ExactStddev
from streamgauge.sketches.numeric.deviation import nearest_root

_OVERFLOW = ResultWarning(
    "overflow",
    "the standard deviation is beyond 1.8e308, the largest number a snapshot can hold: "
    "leave such values out with `where`",
)


class StddevQuery(NumericKind, frozen=True, kw_only=True, tag="stddev"):
    """The sample standard deviation of a numeric field."""

    window: TimeWindow = None

    aliases = "std stdev stddev_* sd standard_deviation variance var"
    empty_answer = None
    figure = Figure.EXACT

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _AllTimeStddev

    def exact(self, events: ExactEvents) -> float | None:
        count = len(events.numbers)
        if count < 2:
            return None
        mean, repeats = events.total / count, Counter(events.numbers).items()
        squares = sum(((Fraction(x) - mean) ** 2 * times for x, times in repeats), Fraction())
        deviation = nearest_root(squares.numerator, squares.denominator * (count - 1))
        return deviation if math.isfinite(deviation) else None


class _AllTimeStddev(Aggregator[StddevQuery, ExactStddev]):
    def new_sketch(self) -> ExactStddev:
        return ExactStddev()

    def values(self, events: Events) -> Floats:
        return events.numbers

    def answer(self, sketch: ExactStddev, groups: Words, now: Ints, last: int | None) -> Answer:
        found = sketch.estimates(groups)
        return Answer(found, warnings={_OVERFLOW: np.isnan(found.upper) & ~np.isnan(found.lower)})

    def plan(self) -> Plan:
        return Plan("sums of values and squares without rounding", 160, "exact")
