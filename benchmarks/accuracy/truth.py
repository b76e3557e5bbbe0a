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


def exact_answers(query: Query, trials: Trials, ages: Ints) -> GroundTruth:
    """`ages` are each event's, in the query's ticks."""
    if isinstance(query, QuantileQuery):
        rank = max(math.ceil(Fraction(str(query.q)) * trials.events), 1)
        quantile = np.sort(trials.numbers(query.field), axis=1)[:, rank - 1]
        return GroundTruth(quantile, np.abs(quantile), rounding=0)
    presence = _presence(query, ages)
    numbers = 1.0 if query.number_path is None else trials.numbers(query.number_path)
    weighted = presence * numbers
    if query.kind in ("min", "max"):
        present = np.where(presence > 0, numbers, np.nan)
        extreme = (np.nanmin if query.kind == "min" else np.nanmax)(present, axis=1)
        return GroundTruth(extreme, np.abs(extreme))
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


def _presence(query: Query, ages: Ints) -> Floats:
    """How much of each event still counts."""
    if query.window_ticks is not None:
        return (ages < query.window_ticks).astype(np.float64)
    if query.half_life_ms is not None:
        return np.exp2(-ages / query.half_life_ms)
    if query.decay_constant is not None:
        return np.asarray((1 - query.decay_constant) ** ages)
    return np.ones(ages.shape)
