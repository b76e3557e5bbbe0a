"""The methods under test, each as the query that a user would write."""

from dataclasses import dataclass

from msgspec.structs import replace

from streamgauge.engine.kinds.distinct import DistinctQuery
from streamgauge.engine.kinds.extremes import MaxQuery, MinQuery
from streamgauge.engine.kinds.first_last import FirstQuery, LastQuery
from streamgauge.engine.kinds.moment import MomentQuery
from streamgauge.engine.kinds.quantile import QuantileQuery
from streamgauge.engine.kinds.repeats import RepeatsQuery
from streamgauge.engine.kinds.sample import SampleQuery
from streamgauge.engine.kinds.stddev import StddevQuery
from streamgauge.engine.kinds.top import TopQuery
from streamgauge.engine.kinds.totals import CountQuery, MeanQuery, SumQuery
from streamgauge.pipeline.queries import Query

ERROR = 0.1
"""Large enough that a trial of a few thousand events takes every sketch out of its exact range."""

SMALL_WINDOW_SIZES = {"period": 120, "exact_events": 8, "capacity": 16}
"""Sliding windows keep thousands of events as they came, whatever `error` is. These cut that."""

_TIME, _EVENTS, _HALF_LIFE, _DECAY = "40m", 2500, "10m", 0.002


@dataclass(frozen=True, slots=True, eq=False)
class Method:
    name: str
    query: Query
    whole_files: bool = False
    """Whether it is also tried on the whole of each real file, with the default `error`."""

    @property
    def scaled_down(self) -> Query:
        return replace(self.query, error=ERROR, by="trial")

    @property
    def textbook(self) -> bool:
        return getattr(self.query, "method", "default") != "default"

    @property
    def may_be_wide(self) -> bool:
        return isinstance(self.query, MomentQuery) and self.query.order >= 3

    @property
    def partitions(self) -> tuple[int, ...]:
        """What is measured in events lives on one partition, however many the topic has."""
        return (1,) if self.query.counts_events else (1, 4, 32)


_SKETCHES = (
    Method("distinct", DistinctQuery(field="key"), whole_files=True),
    Method("distinct-textbook", DistinctQuery(field="key", method="flajolet_martin")),
    Method("distinct-time-window", DistinctQuery(field="key", window=_TIME)),
    Method("distinct-event-window", DistinctQuery(field="key", window=_EVENTS)),
    Method("moment-2", MomentQuery(field="key"), whole_files=True),
    Method("moment-2-textbook", MomentQuery(field="key", method="ams")),
    Method("moment-3", MomentQuery(field="key", order=3), whole_files=True),
    Method("moment-3-textbook", MomentQuery(field="key", order=3, method="ams")),
    Method("repeats", RepeatsQuery(field="key"), whole_files=True),
    Method("sample-fraction", SampleQuery(field="key", fraction="1/10")),
    Method("sample-max-events", SampleQuery(field="key", max_events=100)),
    Method("top", TopQuery(field="key", k=5)),
    Method(
        "top-weighted-half-life", TopQuery(field="key", k=5, weight="size", half_life=_HALF_LIFE)
    ),
    Method("top-decay", TopQuery(field="key", k=5, decay=_DECAY)),
    Method("count-time-window", CountQuery(window=_TIME), whole_files=True),
    Method("count-half-life", CountQuery(half_life=_HALF_LIFE)),
    Method("sum", SumQuery(field="signed")),
    Method("sum-time-window", SumQuery(field="signed", window=_TIME), whole_files=True),
    Method("sum-event-window", SumQuery(field="signed", window=_EVENTS)),
    Method("sum-decay", SumQuery(field="signed", decay=_DECAY)),
    Method("mean-time-window", MeanQuery(field="signed", window=_TIME)),
    Method("mean-half-life", MeanQuery(field="signed", half_life=_HALF_LIFE)),
    Method("min-time-window", MinQuery(field="signed", window=_TIME)),
    Method("max-event-window", MaxQuery(field="negated", window=_EVENTS)),
    Method("quantile-0.01", QuantileQuery(field="signed", q=0.01)),
    Method("quantile-0.5", QuantileQuery(field="signed"), whole_files=True),
    Method("quantile-0.99", QuantileQuery(field="signed", q=0.99), whole_files=True),
    Method("quantile-0.9-wide", QuantileQuery(field="wide", q=0.9)),
)
_PANES = (
    Method("quantile-0.5-window", QuantileQuery(field="signed", window=_TIME), whole_files=True),
    Method("quantile-0.99-window", QuantileQuery(field="signed", q=0.99, window=_TIME)),
    Method("stddev-window", StddevQuery(field="signed", window=_TIME)),
    Method("first-window", FirstQuery(field="signed", window=_TIME)),
    Method("last-window", LastQuery(field="signed", window=_TIME)),
    Method("top-window", TopQuery(field="key", k=5, window=_TIME)),
    Method("top-weighted-window", TopQuery(field="key", k=5, weight="size", window=_TIME)),
    Method("moment-0-window", MomentQuery(field="key", order=0, window=_TIME)),
    Method("moment-1-window", MomentQuery(field="key", order=1, window=_TIME)),
    Method("moment-2-window", MomentQuery(field="key", window=_TIME), whole_files=True),
    Method("moment-3-window", MomentQuery(field="key", order=3, window=_TIME), whole_files=True),
    Method("repeats-window", RepeatsQuery(field="key", window=_TIME), whole_files=True),
)

SECTIONS = {"accuracy": _SKETCHES, "accuracy-panes": _PANES}
"""The methods of each table and plot in the manual. A section can be written on its own."""
METHODS = (*_SKETCHES, *_PANES)
