"""The last few rows of a table, as `scan` and `run` show them below the queries' answers."""

from collections import deque
from collections.abc import Callable

from streamgauge.cli.row_output import RowForm, print_rows
from streamgauge.engine.tables.exact import ExactRows
from streamgauge.events.times.reader import EARLIEST
from streamgauge.results.snapshot import iso_time
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.reading import TableReader
from streamgauge.results.tables.rows import Row

LAST_ROWS = 10


def print_last_rows(
    read: Callable[[RowOptions], TableReader], truths: ExactRows | None = None
) -> None:
    """It reads back one period at a time, and at most LAST_ROWS + 1 of those with events."""
    whole = read(RowOptions())
    history, end = whole.source.history, None
    rows: list[Row] = []
    period = history.newest_period()
    while period is not None and len(rows) <= LAST_ROWS:
        start = iso_time(max(period, EARLIEST))
        if not (found := deque(read(RowOptions(start, end)).rows(), LAST_ROWS + 1)):
            break  # it has left `keep`, as have all before it
        rows[:0] = found
        period, end = history.newest_period(before=period), start
    which = f", its last {LAST_ROWS} rows" if len(rows) > LAST_ROWS else ""
    print(f"table {whole.source.layout.name}{which}:", flush=True)
    print_rows(whole, rows[-LAST_ROWS:], RowForm.TEXT, truths)
