"""The exact answers, worked out from whole arrays with none of the sketches' code."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.trials import Trials
from streamgauge.arrays import Floats, Ints
from streamgauge.engine.kinds.moment import MomentQuery
from streamgauge.engine.kinds.quantile import QuantileQuery
from streamgauge.pipeline.queries import Query


class GroundTruth(NamedTuple):
    """One entry, or one row, for each trial."""

    value: Floats
    scale: Floats
    """What `error` is a share of."""
    by_key: Floats | None = None
    rounding: float = 1e-12
    """How far off the truth itself may be, as a share of `scale`. Most are sums of floats."""


def exact_answers(query: Query, trials: Trials, ticks: Ints, now: Ints) -> GroundTruth:
    """`ticks` are each event's, and `now` is a column of the trials' clocks."""
    presence = _presence(query, ticks, now)
    numbers = 1.0 if query.number_path is None else trials.numbers(query.number_path)
    weighted = presence * numbers
    if query.kind in ("min", "max", "quantile", "first", "last"):
        chosen = _chosen(query, np.where(presence > 0, numbers, np.nan), ticks)
        return GroundTruth(chosen, np.abs(chosen), rounding=0)
    if query.kind == "stddev":
        deviation = np.nanstd(np.where(presence > 0, numbers, np.nan), axis=1, ddof=1)
        return GroundTruth(deviation, deviation)
    if not query.value_paths:
        divisor = presence.sum(axis=1) if query.kind == "mean" else 1
        return GroundTruth(weighted.sum(axis=1) / divisor, np.abs(weighted).sum(axis=1) / divisor)

    sums = np.bincount(trials.values, weighted.ravel(), weighted.size)
    by_key: Floats = np.asarray(sums, np.float64).reshape(weighted.shape)
    different = np.count_nonzero(by_key, axis=1).astype(np.float64)
    if query.kind == "top":
        return GroundTruth(by_key.sum(axis=1), by_key.sum(axis=1), by_key)
    if query.kind == "repeats":
        return GroundTruth((by_key > 1).sum(axis=1) / different, np.ones(len(trials)))
    if isinstance(query, MomentQuery) and query.order > 0:
        moment = (by_key**query.order).sum(axis=1)
        return GroundTruth(moment, moment)
    return GroundTruth(different, different)


def _chosen(query: Query, numbers: Floats, ticks: Ints) -> Floats:
    """For the kinds whose answer is one of the numbers. Those outside the window are NaN."""
    counts = np.count_nonzero(~np.isnan(numbers), axis=1)
    keys = np.where(np.isnan(numbers), np.nan, ticks) if query.reads_time else numbers
    if isinstance(query, QuantileQuery):
        q = Fraction(str(query.q))
        ranks = np.array([max(math.ceil(q * count), 1) for count in counts.tolist()])
    else:
        ranks = counts if query.kind in ("max", "last") else np.ones_like(counts)
    trials = np.arange(len(numbers))
    chosen: Floats = numbers[trials, np.argsort(keys, axis=1, kind="stable")[trials, ranks - 1]]
    return chosen


def _presence(query: Query, ticks: Ints, now: Ints) -> Floats:
    """How much of each event still counts. A window starts where its snapshot says."""
    ages = now - ticks
    if query.window_ticks is not None:
        starts = [[query.window_start(clock, query.window_ticks)] for clock in now[:, 0].tolist()]
        return (ticks >= np.array(starts)).astype(np.float64)
    if query.half_life_ms is not None:
        return np.exp2(-ages / query.half_life_ms)
    if query.decay_constant is not None:
        return np.asarray((1 - query.decay_constant) ** ages)
    return np.ones(ages.shape)
