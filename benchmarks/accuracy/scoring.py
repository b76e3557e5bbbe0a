"""Runs one method over trials as the engine would, and checks its answers against the truth."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy.trials import TrialColumn, Trials
from benchmarks.accuracy.truth import GroundTruth, exact_answers
from streamgauge.arrays import Bools, Floats, Ints
from streamgauge.engine.kinds.aggregator import Aggregator, Answer, Events, Item, Origins
from streamgauge.engine.kinds.kind import new_aggregator
from streamgauge.events.batch import Batch
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import InputSettings, PipelineSettings
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.numeric.window import SlidingWindow

WIDTH_TOLERANCE = 1.25
_CLOCK_STEP, _LONGEST_WAIT = 7_919, 600_000
"""Each trial is read at another time after its last event, so windows cut a file differently."""

Scores = NDArray[np.void]
SCORE = np.dtype(
    [
        ("held", np.bool_),
        ("certain", np.bool_),
        ("exact", np.bool_),
        ("wide_unwarned", np.bool_),
        ("half_width", np.float64),
        ("miss", np.float64),
    ]
)
"""One trial. The half-width and the estimate's miss are in units of `error`."""


def score(
    query: Query, trials: Trials, partition_counts: Sequence[int], window_sizes: Mapping[str, int]
) -> dict[int, Scores]:
    """By the number of partitions. `window_sizes` overrides parameters of sliding windows."""
    kind = new_aggregator(
        query, PipelineSettings(name="accuracy", input=InputSettings(topic="trials"))
    )
    if query.counts_events:
        ticks = np.tile(np.arange(1, trials.events + 1), (len(trials), 1))
        now = ticks.max(axis=1)
    else:
        ticks = trials.times
        now = ticks.max(axis=1) + trials.groups.astype(np.int64) * _CLOCK_STEP % _LONGEST_WAIT
    truth = exact_answers(query, trials, ticks, now[:, None])
    scores = {}
    for partitions in partition_counts:
        merged = _merged(kind, window_sizes, trials, ticks.ravel(), partitions)
        answer = kind.answer(merged, trials.groups, now, query.window_ticks)
        scores[partitions] = score_answer(query, answer, truth)
    return scores


def _new_sketch(kind: Aggregator[Any, Any], window_sizes: Mapping[str, int]) -> Sketch:
    empty: Sketch = kind.new_sketch()
    if not isinstance(empty, SlidingWindow):
        return empty
    sizes = {name: size for name, size in window_sizes.items() if name in empty.parameters}
    parameters: dict[str, Any] = empty.parameters | sizes
    return type(empty)(**parameters)


def _merged(
    kind: Aggregator[Any, Any],
    window_sizes: Mapping[str, int],
    trials: Trials,
    ticks: Ints,
    partitions: int,
) -> Sketch:
    batch = cast(Batch, TrialColumn(trials))
    merged, *parts = (_new_sketch(kind, window_sizes) for _ in range(partitions + 1))
    # As after repartitioning, so that ties in time go the same way on any number of partitions.
    origins = Origins(np.zeros(len(ticks), np.uint64), np.arange(len(ticks)))
    assigned = _assign_to_partitions(trials, partitions, kind.needs_one_partition_per_value)
    for sketch, rows in zip(parts, assigned, strict=True):
        groups, sources = trials.groups[rows // trials.events], np.zeros(len(rows), np.uint64)
        kind.add(sketch, Events(kind.query, batch, rows, groups, ticks[rows], sources, origins))
    merged.merge(*parts)
    return merged


def _assign_to_partitions(trials: Trials, partitions: int, by_key: bool) -> list[Ints]:
    """Round-robin, which spreads each key as thinly as can be, unless the method forbids it."""
    if by_key:
        chosen = (trials.hashes[:, 1] % np.uint64(partitions)).astype(np.uint8)
        return [np.flatnonzero(chosen == partition) for partition in range(partitions)]
    rows = np.arange(trials.keys.size).reshape(trials.keys.shape)
    return [rows[:, partition::partitions].ravel() for partition in range(partitions)]


def score_answer(query: Query, answer: Answer, truth: GroundTruth) -> Scores:
    found = answer.estimates
    slack = truth.rounding * truth.scale
    held = _holds(found.lower, found.upper, truth.value, slack)
    half_width, miss = (found.upper - found.lower) / 2, np.abs(found.value - truth.value)
    if answer.items is not None and truth.by_key is not None:
        for trial, items in enumerate(answer.items):
            exact = truth.by_key[trial, [int(item.item) for item in items]]
            estimates, lowers, uppers = _columns(items)
            held[trial] &= _holds(lowers, uppers, exact, slack[trial]).all()
            half_width[trial] = np.max((uppers - lowers) / 2, initial=half_width[trial])
            miss[trial] = np.max(np.abs(estimates - exact), initial=miss[trial])
    warned = np.zeros(len(held), np.bool_)
    for applies in answer.warnings.values():
        warned |= applies

    unit = np.maximum(query.error * truth.scale, np.finfo(float).tiny)
    scores = np.zeros(len(held), SCORE)
    scores["held"], scores["certain"] = held, found.confidence == 1
    scores["half_width"], scores["miss"] = half_width / unit, miss / unit
    scores["exact"] = half_width <= 1e-9 * truth.scale
    # A sketch can judge its own width only against its own estimate.
    scores["wide_unwarned"] = (half_width > WIDTH_TOLERANCE * query.error * found.value) & ~warned
    return scores


def _holds(lower: Floats, upper: Floats, exact: Floats, slack: Floats) -> Bools:
    return (lower <= exact + slack) & (exact - slack <= upper)


def _columns(items: Sequence[Item]) -> Floats:
    return np.array([(item.estimate, item.lower, item.upper) for item in items]).reshape(-1, 3).T
