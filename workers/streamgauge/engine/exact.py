"""The true answers, for `scan --exact`. Unlike the sketches, this keeps every event in memory.

They are the truth about the events that passed the filters. Late events and groups past
`max_groups` are included, so that what the estimate missed shows.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from streamgauge.arrays import Ints
from streamgauge.engine.kinds.aggregator import Origins
from streamgauge.engine.kinds.kind import ExactEvents, kind_of, new_aggregator
from streamgauge.engine.partition import BatchOutcome
from streamgauge.engine.selection import arrays_taken, select_events
from streamgauge.events.batch import Batch, ElementBatch
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings


class ExactAnswer(NamedTuple):
    """The true answer for one group."""

    value: float | None
    items: Mapping[str, float]
    """Each value's weight, for an answer that lists items."""


class StoredEvent(NamedTuple):
    """What one query or column needs of one event."""

    tick: int
    origin: tuple[int, int]
    text: str | None
    number: float


IN_ORDER = attrgetter("tick", "origin")


class ExactAnswers:
    """Every event of every query, from which the true answers follow."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._aggregators = {
            name: new_aggregator(one, pipeline) for name, one in pipeline.queries.items()
        }
        self._events: defaultdict[tuple[str | None, ...], list[StoredEvent]] = defaultdict(list)
        self._positions: Counter[tuple[str | None, ...]] = Counter()

    def add(self, records: Batch, outcome: BatchOutcome) -> None:
        """Take in the next records of one partition."""
        for name, aggregator in self._aggregators.items():
            query, batch = aggregator.query, ElementBatch(records, arrays_taken(aggregator))
            passed = batch.rows_of(outcome.passed)
            selection = select_events(aggregator, batch, passed)
            rows = passed[selection.advances]
            by = [batch.column(path).texts(rows) for path in query.by_paths]
            events = zip(
                zip([name] * len(rows), *by, strict=True),
                selection.taken[selection.advances].tolist(),
                stored_events(query, batch, rows, outcome.origins),
                strict=True,
            )
            counts_events = query.counts_events
            for group, taken, event in events:
                self._positions[group] += 1
                if taken:
                    kept = event._replace(tick=self._positions[group]) if counts_events else event
                    self._events[group].append(kept)

    def answer(self, name: str, by: Iterable[str | None], clock: int | None) -> ExactAnswer:
        """Of the query's group with these `by` values."""
        query, group = self._aggregators[name].query, (name, *by)
        now = self._positions[group] if query.counts_events else clock or 0
        events = sorted(self._events[group], key=IN_ORDER)
        if (window := query.window_ticks) is not None:
            start = query.window_start(now, window)
            events = [event for event in events if event.tick >= start]
        decay = _decay(query)
        return true_answer(query, events, [decay(now - event.tick) for event in events])


def stored_events(
    query: Query, batch: ElementBatch, rows: Ints, origins: Origins
) -> Iterator[StoredEvent]:
    """With their times as ticks. `origins` are those of the batch's records."""
    partitions, offsets = origins.take(batch.events[rows])
    values, number = query.value_paths, query.number_path
    return map(
        StoredEvent,
        batch.times[rows].tolist(),
        zip(partitions.tolist(), offsets.tolist(), strict=True),
        batch.column(*values).texts(rows) if values else [None] * len(rows),
        [1.0] * len(rows) if number is None else batch.column(number).numbers[rows].tolist(),
    )


def true_answer(
    query: Query, events: Sequence[StoredEvent], weights: Sequence[float]
) -> ExactAnswer:
    """Of events that are sorted `IN_ORDER`, given what is left of each after decay."""
    numbers = [event.number * weight for event, weight in zip(events, weights, strict=True)]
    items: defaultdict[str, float] = defaultdict(float)
    for event, number in zip(events, numbers, strict=True):
        if event.text is not None:
            items[event.text] += number
    try:
        found = ExactEvents(numbers, math.fsum(weights), items)
        return ExactAnswer(kind_of(query).exact(found), items)
    except OverflowError:
        return ExactAnswer(None, items)


def _decay(query: Query) -> Callable[[int], float]:
    if (half_life := query.half_life_ms) is not None:
        return lambda age: math.exp2(-age / half_life)
    kept = 1 - (query.decay_constant or 0)
    return lambda age: math.pow(kept, age)
