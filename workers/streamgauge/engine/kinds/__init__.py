"""The registry of the kinds of query. No other module names a kind."""

from streamgauge.engine.kinds import (
    distinct,
    extremes,
    first_last,
    moment,
    quantile,
    repeats,
    sample,
    stddev,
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
    stddev.StddevQuery,
    first_last.FirstQuery,
    first_last.LastQuery,
    distinct.DistinctQuery,
    moment.MomentQuery,
    top.TopQuery,
    sample.SampleQuery,
    repeats.RepeatsQuery,
]
