"""Which of a batch's events make a table's rows, and which of those each column takes."""

from typing import Any, NamedTuple

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.engine.kinds.aggregator import Aggregator
from streamgauge.engine.selection import arrays_taken, select_events
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.where import evaluate_where
from streamgauge.events.batch import Batch, ElementBatch


class TableEvents(NamedTuple):
    """The events, or their elements in the array under `by`, that meet the table's `where`."""

    batch: ElementBatch
    rows: Ints
    unusable: int


class ColumnEvents(NamedTuple):
    """What one column takes. `owners` and `unusable` are indexes among the table's events."""

    batch: ElementBatch
    rows: Ints
    owners: Ints | slice
    unusable: Ints


def table_events(layout: TableLayout, records: Batch, passed: Ints) -> TableEvents:
    batch = ElementBatch(records, layout.arrays)
    rows = batch.rows_of(passed) if layout.arrays else passed
    if not layout.settings.where:
        return TableEvents(batch, rows, 0)
    conditions = layout.settings.selection.conditions
    meets, _, unusable = evaluate_where(conditions, batch.columns, rows, layout.pipeline.graph)
    return TableEvents(batch, rows[meets], int(np.count_nonzero(unusable)))


def column_events(
    layout: TableLayout,
    aggregator: Aggregator[Any, Any],
    records: Batch,
    offered: ElementBatch,
    rows: Ints,
) -> ColumnEvents:
    """`rows` are some of the `table_events`. A column with an array of its own takes elements."""
    arrays, depth = arrays_taken(aggregator), len(layout.arrays)
    if len(arrays) <= depth:
        selection = select_events(aggregator, offered, rows)
        taken = slice(None) if selection.taken.all() else selection.taken.nonzero()[0]
        return ColumnEvents(offered, rows[taken], taken, selection.unusable.nonzero()[0])
    batch = ElementBatch(records, arrays)
    parents = batch.columns.lineage[depth]
    elements = np.flatnonzero(np.isin(parents, rows))
    conditions, graph = layout.settings.selection.conditions, layout.pipeline.graph
    elements = elements[evaluate_where(conditions, batch.columns, elements, graph).meets]
    owners = rows.searchsorted(parents[elements])
    selection = select_events(aggregator, batch, elements)
    return ColumnEvents(
        batch, elements[selection.taken], owners[selection.taken], owners[selection.unusable]
    )
