"""Counts, sums and means over a sliding window, by DGIM histograms.

Old events are merged into buckets that weigh at most 1/r of all that is newer, where
r = 1 + ceil(1 / error). Only the bucket that the window's edge cuts through is in doubt, so

    upper - lower <= (the sum of |x| in the window) / r,

for the window and for any shorter span, with certainty. A mean's buckets keep the rule for both
their events and their weight. Each source has its own histogram, and histograms add. A window that
holds at most `exact_events` events is answered exactly.

Datar, Gionis, Indyk and Motwani, "Maintaining stream statistics over sliding windows" (2002).
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamgauge import compiled
from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.sketches.core.decay import rounding_share
from streamgauge.sketches.core.estimate import Estimates
from streamgauge.sketches.core.inputs import LARGEST, as_ids, as_numbers
from streamgauge.sketches.core.keyed_rows import totals
from streamgauge.sketches.core.rows import Rows, select
from streamgauge.sketches.core.ticks import as_ticks
from streamgauge.sketches.numeric.exact import ExactMean, ExactSum
from streamgauge.sketches.numeric.histogram import MergingRule, compact_histograms
from streamgauge.sketches.numeric.window import DEFAULT_PERIOD, EXACT_EVENTS, SlidingWindow


class _Edge(NamedTuple):
    """For each bucket, whether the window's edge cuts it, and an estimate of what is inside."""

    cut: Bools
    events_inside: Floats


class _Histogram(SlidingWindow):
    _weighs_events: ClassVar[bool] = True
    _event_columns: ClassVar[dict[str, DTypeLike]] = {"source": np.uint64}
    _bucket_columns: ClassVar[dict[str, DTypeLike]] = {"source": np.uint64, "events": np.int64}

    def __init__(
        self,
        window: int,
        error: float = 0.02,
        period: int = DEFAULT_PERIOD,
        exact_events: int = EXACT_EVENTS,
    ) -> None:
        if exact_events < 0:
            raise ValueError(f"exact_events cannot be negative, as {exact_events} is")
        self._exact_events = int(exact_events)
        own = {"exact_events": self._exact_events}
        super().__init__(window, error, period, own, self._event_columns, self._bucket_columns)
        self.buckets_per_size = 1 + math.ceil(1 / max(error, 1e-12))
        self._rule = MergingRule(self.buckets_per_size, self._exact_events, self._weighs_events)

    def _most_buckets(self, events: int) -> int:
        doublings = (events // (self._exact_events + 1)).bit_length()
        return min(events, self._exact_events + 2 * self.buckets_per_size * doublings)

    def _as_buckets(self, events: Rows) -> Rows:
        ticks = events["newest"]
        kept = {name: events[name] for name in ("owner", "source", "newest")}
        return {**kept, "oldest": ticks, "events": np.ones(len(ticks), np.int64)}

    def _compact(self, buckets: Rows) -> Rows:
        return compact_histograms(buckets, self._rule)

    def _compact_on_schedule(
        self, buckets: Rows, events: Rows, earlier: Ints, newest: Ints
    ) -> tuple[Rows, Ints, Ints]:
        if compiled.in_use and self._exact_events < 2**63:
            sizes = (self.window, self._period, self._rule)
            return compiled.sketches.compact_histograms(buckets, events, earlier, newest, *sizes)
        return super()._compact_on_schedule(buckets, events, earlier, newest)


class WindowedCount(_Histogram):
    """The number of events among the last `window` ticks."""

    family = 34

    def add(
        self, ticks: ArrayLike, groups: Words | None = None, sources: Words | None = None
    ) -> None:
        """Name the `sources` if the ticks interleave streams that are far out of step."""
        checked = as_ticks(ticks)
        self._add({"newest": checked, "source": as_ids("sources", sources, len(checked))}, groups)

    def _read(self, buckets: Rows, cuts: Ints) -> Estimates:
        return _count(buckets, _edge(buckets, cuts), len(cuts))


class WindowedSum(_Histogram):
    """The sum of the values among the last `window` ticks."""

    family = 35
    _weighs_events = False
    _exact_form: ClassVar[type[ExactSum]] = ExactSum
    _event_columns: ClassVar = _Histogram._event_columns | {"value": np.float64}
    _bucket_columns: ClassVar = _Histogram._bucket_columns | {
        "gains": np.float64,
        "losses": np.float64,
        "fractional": np.bool_,
    }

    def add(
        self,
        values: ArrayLike,
        ticks: ArrayLike,
        groups: Words | None = None,
        sources: Words | None = None,
    ) -> None:
        """Name the `sources` if the ticks interleave streams that are far out of step."""
        numbers = as_numbers(values, LARGEST)
        ticks, sources = as_ticks(ticks, len(numbers)), as_ids("sources", sources, len(numbers))
        self._add({"newest": ticks, "source": sources, "value": numbers}, groups)

    def _as_buckets(self, events: Rows) -> Rows:
        values = events["value"]
        gains = np.maximum(values, 0) + 0.0
        own = {"gains": gains, "losses": gains - values, "fractional": values != np.rint(values)}
        return super()._as_buckets(events) | own

    def _read(self, buckets: Rows, cuts: Ints) -> Estimates:
        owners, groups = buckets["owner"], len(cuts)
        answer = self._bounded(buckets, _edge(buckets, cuts), groups)
        merged = totals(owners, buckets["events"] > 1, groups) > 0
        unmerged = np.flatnonzero(~merged & (answer.lower < answer.upper))
        if len(unmerged):
            # Every event is still there, so not even the rounding is in doubt.
            rows = select(buckets, np.isin(owners, unmerged))
            sums = self._exact_form()
            sums.add(rows["gains"] - rows["losses"], rows["owner"].astype(np.uint64))
            exact = sums.estimates(unmerged.astype(np.uint64)).value
            for column in (answer.value, answer.lower, answer.upper):
                column[unmerged] = exact
        return answer

    def _bounded(self, buckets: Rows, edge: _Edge, groups: int) -> Estimates:
        owners, gains, losses = buckets["owner"], buckets["gains"], buckets["losses"]
        net, size = gains - losses, totals(owners, gains + losses, groups)
        rounded = (totals(owners, buckets["fractional"], groups) > 0) | (size >= 2**53)
        slack = rounded * size * rounding_share(totals(owners, buckets["events"], groups))
        lower = totals(owners, np.where(edge.cut, -losses, net), groups) - slack
        upper = totals(owners, np.where(edge.cut, gains, net), groups) + slack
        value = totals(owners, net * (edge.events_inside / buckets["events"]), groups)
        return Estimates(value.clip(lower, upper), lower, upper, np.ones(groups))


class WindowedMean(WindowedSum):
    """The mean of the values among the last `window` ticks."""

    family = 36
    _exact_form = ExactMean
    _weighs_events = True

    def _bounded(self, buckets: Rows, edge: _Edge, groups: int) -> Estimates:
        sums, counts = super()._bounded(buckets, edge, groups), _count(buckets, edge, groups)
        with np.errstate(invalid="ignore"):
            value = sums.value / counts.value
            lower = np.minimum(sums.lower / counts.lower, sums.lower / counts.upper)
            upper = np.maximum(sums.upper / counts.lower, sums.upper / counts.upper)
        return Estimates(value.clip(lower, upper), lower, upper, sums.confidence)


def _edge(buckets: Rows, cuts: Ints) -> _Edge:
    """A cut bucket's newest event is in and its oldest out. The rest are taken as evenly spread."""
    oldest, newest, events = buckets["oldest"], buckets["newest"], buckets["events"]
    edges = cuts[buckets["owner"]]
    between = (events - 2.0) * (newest - edges - 1) / np.maximum(newest - oldest - 1, 1)
    return _Edge(oldest <= edges, np.where(oldest <= edges, 1 + between, events))


def _count(buckets: Rows, edge: _Edge, groups: int) -> Estimates:
    owners, events = buckets["owner"], buckets["events"]
    lower = totals(owners, np.where(edge.cut, 1, events), groups)
    upper = totals(owners, events - edge.cut, groups)
    value = np.rint(totals(owners, edge.events_inside, groups))
    return Estimates(value, lower, upper, np.ones(groups))
