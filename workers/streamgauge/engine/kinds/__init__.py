"""The registry of the kinds of query. No other module names a kind."""

from streamgauge.engine.kinds import (
    distinct,
    extremes,
    moment,
    quantile,
    repeats,
    sample,
    top,
    totals,
)
from streamgauge.engine.kinds.kind import Kind

KINDS: list[type[Kind]] = [
    totals.CountQuery,
    totals.SumQuery,
    totals.MeanQuery,
    extremes.MinQuery,
    extremes.MaxQuery,
    quantile.QuantileQuery,
    distinct.DistinctQuery,
    moment.MomentQuery,
    top.TopQuery,
    sample.SampleQuery,
    repeats.RepeatsQuery,
]
