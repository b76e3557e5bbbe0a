"""The rows of CSV and TSV files. A row with broken quotes costs its first line and no other."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

from streamgauge import compiled
from streamgauge.events.files.lines import Refusal, whole_lines
from streamgauge.events.files.sources import Chunks
from streamgauge.events.limits import MAX_RECORD_BYTES, RECORD_TOO_LARGE
from streamgauge.events.values import bytes_text

if TYPE_CHECKING:
    from streamgauge.compiled.events import Rows

_BROKEN_QUOTES = "a quote in this row is not closed, or is not doubled inside a quoted cell"
QUOTED_CELL = r'"[^"]*+(?:""[^"]*+)*+"'
_QUOTED_CELL = re.compile(QUOTED_CELL)
is_quoted = re.compile(QUOTED_CELL.encode()).fullmatch


class Dialect(NamedTuple):
    """The way that a table separates its cells."""

    delimiter: str
    padded: bool = False
    """Whether a space follows each delimiter."""


class TableRows(NamedTuple):
    """Consecutive rows of a table, the line that each starts on, and those refused."""

    rows: Sequence[list[str]]
    lines: list[int]
    refused: list[Refusal]


def is_compiled(rows: Sequence[list[str]]) -> TypeGuard["Rows"]:
    return not isinstance(rows, list)


def unquoted(cell: str) -> str:
    """A cell without the quotes that a spreadsheet put around it, if it has them."""
    return cell[1:-1].replace('""', '"') if _QUOTED_CELL.fullmatch(cell) else cell


def unquoted_bytes(cell: bytes) -> bytes:
    return cell[1:-1].replace(b'""', b'"') if is_quoted(cell) else cell


def read_cells(chunks: Chunks, dialect: Dialect) -> Iterator[TableRows]:
    """Rows with no text in any cell are left out. A line break in a cell stays as it is written."""
    if csv.field_size_limit() < MAX_RECORD_BYTES:
        csv.field_size_limit(MAX_RECORD_BYTES)
    runs, next_line = whole_lines(chunks), 1
    waiting: list[bytes] = []
    while (run := next(runs, None)) is not None or waiting:
        (text, overlong), more = run or (b"", False), run is not None
        refused = [Refusal(next_line + len(waiting), RECORD_TOO_LARGE)] * overlong
        waiting += [b""] * overlong
        if more and all(waiting) and (plain := _split_plain(waiting, text, next_line, dialect)):
            cells, used, waiting = plain
        else:
            lines = waiting + text.splitlines(True)
            cells, used = split_rows(list(map(bytes_text, lines)), next_line, dialect, more)
            waiting = lines[used:]
        next_line += used
        cells.refused.extend(refused)
        yield cells


def _split_plain(
    waiting: list[bytes], text: bytes, first: int, dialect: Dialect
) -> tuple[TableRows, int, list[bytes]] | None:
    """As `split_rows`, and the lines that have to wait. None if the compiled core declines them."""
    if not compiled.in_use or dialect.padded or not dialect.delimiter.isascii():
        return None
    text = b"".join([*waiting, text])
    split = compiled.events.Rows.split(text, first, ord(dialect.delimiter), MAX_RECORD_BYTES)
    if split is None:
        return None
    rows, lines, used, used_bytes = split
    return TableRows(rows, lines, []), used, text[used_bytes:].splitlines(True)


def split_rows(lines: list[str], first: int, dialect: Dialect, more: bool) -> tuple[TableRows, int]:
    """The rows, and how many lines they took: if `more` follow, the last row may have to wait."""
    rows: list[list[str]] = []
    cells = TableRows(rows, [], [])
    at = alone_until = 0

    def keep(row: list[str]) -> None:
        if "".join(row).strip(" \t\x1a"):
            rows.append(row)
            cells.lines.append(first + at)

    while at < len(lines):
        # The lines that a broken row ran over are read one by one, or each might run as far again.
        start, stop = at, at + 1 if at < alone_until else len(lines)
        reader = csv.reader(
            map(lines.__getitem__, range(start, stop)),
            delimiter=dialect.delimiter,
            skipinitialspace=dialect.padded,
            strict=True,
        )
        try:
            for row in reader:
                keep(row)
                at = start + reader.line_num
        except csv.Error as error:
            unfinished = more and at >= alone_until and "end of data" in str(error)
            if unfinished and sum(map(len, lines[at:])) <= MAX_RECORD_BYTES:
                break
            if dialect.delimiter == "\t":
                # Much TSV knows no quoting, and a quote in it is a character like any other.
                keep(lines[at].rstrip("\r\n").split("\t"))
            else:
                cells.refused.append(Refusal(first + at, _BROKEN_QUOTES))
            at, alone_until = at + 1, max(alone_until, start + reader.line_num - 1)
    return cells, at
