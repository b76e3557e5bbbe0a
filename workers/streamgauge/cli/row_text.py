"""Rows as aligned text. Rich would lay out all of them first, which takes minutes for many."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from rich.cells import cell_len

from streamgauge.cli.figures import margin, number
from streamgauge.cli.terminal import printable
from streamgauge.pipeline.periods import DAY
from streamgauge.pipeline.queries import Figure
from streamgauge.pipeline.tables import TableSettings, field_name
from streamgauge.results.tables.reading import ALL, TableReader
from streamgauge.results.tables.rows import Row

ROWS_A_BLOCK = 1_000
_ITEMS_SHOWN = 3
_WIDEST_PADDING = 60
"""A longer cell is printed whole, and pushes only its own line out."""
_MINUTE = 60_000


class _TextColumn(NamedTuple):
    heading: str
    cell: Callable[[Row], str]
    is_figure: bool = False
    gap: str = "   "


def print_text(reader: TableReader, rows: Iterable[Row], exact: Mapping[str, str]) -> None:
    """`exact` names the field with each column's true value, if the rows have those."""
    columns, unprinted = list(_columns(reader, exact)), iter(rows)
    widths: list[int] = []
    while block := list(islice(unprinted, ROWS_A_BLOCK)):
        cells = [[column.heading, *map(column.cell, block)] for column in columns]
        needed = [min(max(map(_width, own)), _WIDEST_PADDING) for own in cells]
        before, widths = widths, list(map(max, needed, widths or needed))
        padded = map(_padded, columns, cells, widths)
        heading, *lines = ("".join(line).rstrip() for line in zip(*padded, strict=True))
        if widths != before:
            # Again whenever a column has had to grow, so that it stands over its figures.
            length = sum(len(c.gap) + w for c, w in zip(columns, widths, strict=True) if w)
            rule = "─" if sys.stdout.encoding.lower().startswith("utf") else "-"
            lines = [*[""] * bool(before), heading, rule * length, *lines]
        sys.stdout.write("\n".join([*lines, ""]))
    sys.stdout.flush()


def _width(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


def _padded(column: _TextColumn, cells: list[str], width: int) -> list[str]:
    if not width:
        return cells
    if column.is_figure:
        return [column.gap + " " * (width - _width(cell)) + cell for cell in cells]
    return [column.gap + cell + " " * (width - _width(cell)) for cell in cells]


def _columns(reader: TableReader, exact: Mapping[str, str]) -> Iterator[_TextColumn]:
    table, every = reader.source.layout.settings, reader.request.every
    length = every or table.period_ms
    yield _time_column("period_start", length)._replace(gap="")
    if every == ALL or (every is None and table.panes > 1):
        yield _time_column("period_end", length)
    yield from (_group_column(field_name(path)) for path in reader.by)
    for name in table.columns:
        yield from _figure_columns(table, name)
        if name in exact:
            yield _value_column(exact[name], table.figures[name])
    yield _TextColumn("", _notes)


def _time_column(field: str, length: int) -> _TextColumn:
    """Without the parts that are the same for all periods of this length."""
    if length >= DAY:
        return _TextColumn(field, lambda row: row[field][:10])
    if length % _MINUTE:
        return _TextColumn(field, lambda row: row[field])
    return _TextColumn(field, lambda row: row[field][:16] + row[field][16:].removeprefix(":00"))


def _group_column(field: str) -> _TextColumn:
    return _TextColumn(field, lambda row: "null" if row[field] is None else printable(row[field]))


def _figure_columns(table: TableSettings, name: str) -> Iterator[_TextColumn]:
    yield _value_column(name, table.figures[name])
    if table.figures[name] is Figure.BOUNDED:
        _, lower, upper = table.fields_of(name)
        yield _TextColumn("", lambda row: margin(row[name], row[lower], row[upper]), gap=" ")


def _value_column(field: str, figure: Figure) -> _TextColumn:
    if figure is Figure.ITEMS:
        return _TextColumn(field, lambda row: _items(row[field] or ()))
    return _TextColumn(field, lambda row: number(row[field]), is_figure=True)


def _items(items: Sequence[Mapping[str, Any]]) -> str:
    shown = [f"{printable(one['item'])} ({_weight(one)})" for one in items[:_ITEMS_SHOWN]]
    if len(items) > _ITEMS_SHOWN:
        shown.append(f"and {len(items) - _ITEMS_SHOWN:,} more")
    return ", ".join(shown) or "-"


def _weight(item: Mapping[str, Any]) -> str:
    if "exact" in item:
        return number(item["exact"])
    doubt = margin(item["estimate"], item["lower"], item["upper"])
    return f"{number(item['estimate'])} {doubt}".rstrip()


def _notes(row: Row) -> str:
    return f"{'' if row['period_closed'] else 'open'} {row['row_warnings']}".strip()
