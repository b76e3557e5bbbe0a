"""Which of a batch's events a query takes, and why it leaves the others."""

from typing import Any, NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Ints
from streamgauge.engine.kinds.aggregator import Aggregator
from streamgauge.engine.where import evaluate_where
from streamgauge.events.batch import Batch
from streamgauge.pipeline.fields import Arrays


class Selection(NamedTuple):
    """The events that a query takes, with an entry for each row offered."""

    taken: Bools
    advances: Bools
    """Taken, or failing `where`: an event window is the last N events, matching or not."""
    missing: int
    unusable: Bools


def arrays_taken(aggregator: Aggregator[Any, Any]) -> Arrays:
    """The query takes an event once for each of its elements in the last of these."""
    return aggregator.pipeline.graph.arrays_of((), aggregator.query.taken_paths)


def takes_all(aggregator: Aggregator[Any, Any], batch: Batch, rows: Ints) -> bool:
    """Whether it is plain, without a look at each row, that the query takes them all."""
    query = aggregator.query
    if query.where or ((paths := query.value_paths) and not batch.column(*paths).present.all()):
        return False
    return _all_numbers_usable(aggregator, batch, rows)


def select_events(aggregator: Aggregator[Any, Any], batch: Batch, rows: Ints) -> Selection:
    if takes_all(aggregator, batch, rows):
        everything = np.ones(len(rows), np.bool_)
        return Selection(everything, everything, 0, ~everything)
    return select_each(aggregator, batch, rows)


def select_each(aggregator: Aggregator[Any, Any], batch: Batch, rows: Ints) -> Selection:
    """As `select_events`, for a caller that has asked `takes_all`."""
    query, graph = aggregator.query, aggregator.pipeline.graph
    meets, missing, unusable = evaluate_where(query.conditions, batch.columns, rows, graph)
    taken = meets
    if query.value_paths and not (present := batch.column(*query.value_paths).present).all():
        taken = meets & present[rows]
    if query.number_path is not None:
        column = batch.column(query.number_path)
        numbers = column.numbers[rows]
        finite = ~np.isnan(numbers)
        accepted = aggregator.accepts(numbers)
        usable = finite if accepted is None else finite & accepted
        unusable |= taken & (column.not_numbers[rows] | (finite & ~usable))
        taken = taken & usable
    missing |= meets & ~taken & ~unusable
    return Selection(taken, taken | ~meets, int(np.count_nonzero(missing)), unusable)


def _all_numbers_usable(aggregator: Aggregator[Any, Any], batch: Batch, rows: Ints) -> bool:
    """Of the whole batch, which is quicker than picking the rows, unless these are few."""
    if (path := aggregator.query.number_path) is None:
        return True
    numbers = batch.column(path).numbers
    if 4 * len(rows) < len(numbers):
        numbers = numbers[rows]
    accepted = aggregator.accepts(numbers)
    return not np.isnan(numbers).any() and (accepted is None or bool(accepted.all()))
