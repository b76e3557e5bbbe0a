"""A table's rows on standard output, in one of three forms, as they are made."""

from collections.abc import Iterable, Iterator
from enum import Enum, auto
from itertools import chain, islice

from streamgauge.cli.row_csv import print_csv
from streamgauge.cli.row_text import ROWS_A_BLOCK, print_text
from streamgauge.cli.terminal import complain, print_json, warn
from streamgauge.engine.tables.exact import ExactRows
from streamgauge.errors import UsageError
from streamgauge.pipeline.tables import TableSettings, field_name
from streamgauge.results.notes import row_notes
from streamgauge.results.snapshot import instant_of
from streamgauge.results.tables.reading import TableReader
from streamgauge.results.tables.rows import Row


class RowForm(Enum):
    """How rows are printed."""

    TEXT = auto()
    JSON = auto()
    CSV = auto()

    @classmethod
    def chosen(cls, as_json: bool, as_csv: bool) -> "RowForm":
        if as_json and as_csv:
            raise UsageError("--json and --csv are two forms of the rows: choose one")
        return cls.JSON if as_json else cls.CSV if as_csv else cls.TEXT


def print_rows(
    reader: TableReader, rows: Iterable[Row], form: RowForm, truths: ExactRows | None = None
) -> None:
    """Some of the reader's rows, and then on standard error what their warnings mean."""
    layout, fields = reader.source.layout, reader.fields
    exact = {} if truths is None else exact_fields(layout.settings)
    for column, field in exact.items():
        fields.insert(fields.index(layout.settings.fields_of(column)[-1]) + 1, field)
        if field != f"{column}_exact":
            complain(f"note: {column}_exact is taken, so the true {column} is {field}")
    if truths is not None:
        rows = _with_truths(rows, truths, reader.by, exact, fields)
    rows = iter(rows)
    first = list(islice(rows, 1))
    rows = chain(first, rows)
    if form is RowForm.CSV:
        print_csv(fields, rows)
    elif form is RowForm.TEXT:
        print_text(reader, rows, exact)
    else:
        while block := list(islice(rows, ROWS_A_BLOCK)):
            print_json(block)
    if not first:
        complain(f"{layout.name}: no rows")
    warn(*row_notes(reader))


def exact_fields(table: TableSettings) -> dict[str, str]:
    """By column: `<column>_exact`, with as many `_` after it as make it a name of its own."""
    taken, names = {field.lower() for field in table.row_fields()}, {}
    for column in table.columns:
        names[column] = f"{column}_exact"
        while names[column].lower() in taken:
            names[column] += "_"
    return names


def _with_truths(
    rows: Iterable[Row],
    truths: ExactRows,
    by: tuple[str, ...],
    exact: dict[str, str],
    fields: list[str],
) -> Iterator[Row]:
    groups = list(map(field_name, by))
    for row in rows:
        span = instant_of(row["period_start"]), instant_of(row["period_end"])
        figures = truths.figures([row[field] for field in groups], *span)
        whole = row | {exact[column]: figure for column, figure in figures.items()}
        yield {field: whole[field] for field in fields}
