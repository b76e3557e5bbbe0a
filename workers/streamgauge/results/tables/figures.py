"""Each column's figures for some rows, from their merged sketches."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.engine.kinds.aggregator import Item
from streamgauge.engine.kinds.kind import kind_of
from streamgauge.engine.selection import arrays_taken
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.formulas import parse_formula
from streamgauge.pipeline.tables import Formula
from streamgauge.results.tables.intervals import evaluate
from streamgauge.sketches.core.sketch import Sketch


class ColumnFigures(NamedTuple):
    """One column, with an entry for each row."""

    figures: Floats
    """Three rows: value, lower and upper. NaN stands for null."""
    confidence: Floats
    items: Sequence[tuple[Item, ...]] | None = None
    warnings: Mapping[ResultWarning, Bools] = {}


def column_figures(
    layout: TableLayout, sketches: Sequence[Sketch], ids: Words, events: Ints
) -> dict[str, ColumnFigures]:
    """For the rows with these `ids`, in any order. One that the sketches lack has no events."""
    found: dict[str, ColumnFigures] = {}
    for name, column in layout.settings.columns.items():
        if isinstance(column, Formula):
            found[name] = _computed(column, found, len(ids))
        else:
            found[name] = _estimated(layout, name, sketches[layout.sketch_of[name]], ids, events)
    return found


def _estimated(
    layout: TableLayout, name: str, sketch: Sketch, ids: Words, events: Ints
) -> ColumnFigures:
    aggregator, ascending = layout.columns[name], np.sort(ids)
    answer = aggregator.answer(sketch, ascending, np.zeros(len(ids), np.int64), None)
    estimates, places = answer.estimates, ascending.searchsorted(ids)
    figures = np.array([estimates.value, estimates.lower, estimates.upper], np.float64)[:, places]
    if aggregator.at_most_events and arrays_taken(aggregator) == layout.arrays:
        # A row has no confidence, so bounds that met at `events` would read as exact.
        figures[1] *= np.minimum(events / np.maximum(figures[0], 1), 1)
        figures = np.minimum(figures, events)
    if kind_of(aggregator.query).null_without_events:
        figures[:, figures[0] == 0] = np.nan
    figures[~np.isfinite(figures)] = np.nan
    items = None if answer.items is None else [answer.items[at] for at in places.tolist()]
    warnings = {warning: applies[places] for warning, applies in answer.warnings.items()}
    return ColumnFigures(figures, estimates.confidence[places], items, warnings)


def _computed(column: Formula, earlier: Mapping[str, ColumnFigures], size: int) -> ColumnFigures:
    """Its bounds hold if those of all its operands do, and it has their warnings."""
    operands = {name: earlier[name] for name in column.operands}
    values = {name: one.figures for name, one in operands.items()}
    doubt = sum((1 - one.confidence for one in operands.values()), np.zeros(size))
    warnings: dict[ResultWarning, Bools] = {}
    for operand in operands.values():
        for warning, applies in operand.warnings.items():
            warnings[warning] = applies | warnings.get(warning, False)
    figures = evaluate(parse_formula(column.formula), values, size)
    return ColumnFigures(figures, np.maximum(1 - doubt, 0).round(12), None, warnings)
