"""CSV and TSV rows as JSON objects of text cells, which is also how `load` produces them."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.events.files.cells import TableRows, is_compiled, read_cells, unquoted
from streamgauge.events.files.decimals import Decimals
from streamgauge.events.files.headers import TableHeader, field_names
from streamgauge.events.files.lines import Block, Refusal
from streamgauge.events.files.sources import InputFile
from streamgauge.events.formats.table_records import TableRecords, row_documents

_TOTAL = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt):?\s*", re.IGNORECASE)
_RULE = re.compile(r"[ :+]*+(?:---|===)[-=:+| ]*+")
_NOTES = {
    "other columns": "this row is taken as a new header, with other columns",
    "perhaps data": "this row is like the header, and is read as an event",
}

_Section = tuple[TableHeader, TableRows]


def table_sections(source: InputFile, header: TableHeader) -> Iterator[_Section]:
    """The rows that fit the header above them. Joined files may each have their own."""
    first_line, is_aligned, usual = header.line, header.is_aligned, _UsualRows(header)
    for read, lines, refused in read_cells(source.chunks, header.dialect):
        rows = [[cell.strip(" ") for cell in row] for row in read] if is_aligned else read
        refused = [refusal for refusal in refused if refusal.line > first_line]
        kept, start, at = np.ones(len(rows), np.bool_), 0, -1
        while (at := at + 1) < len(rows):
            if lines[at] > header.line + 1 and (at := usual.end(rows, at)) == len(rows):
                break
            row, line, kept[at] = rows[at], lines[at], False
            if line <= first_line or (line == header.line + 1 and _is_rule(header, row)):
                continue
            if usual.may_be_header(row) and (new := _next_header(source, header, row, line)):
                if new.names != header.names:
                    yield (
                        header,
                        _section(rows, lines, refused, start + kept[start:at].nonzero()[0]),
                    )
                    refused, start, usual = [], at, _UsualRows(new)
                header = new
            elif usual.fits(row):
                kept[at] = True
            else:
                reason = f"the header has {usual.fewest} cells and this row has {len(row)}"
                refused.append(Refusal(line, reason))
        yield header, _section(rows, lines, refused, start + kept[start:].nonzero()[0])


def _section(
    rows: Sequence[list[str]], lines: list[int], refused: list[Refusal], kept: Ints
) -> TableRows:
    if len(kept) == len(rows):
        return TableRows(rows, lines, refused)
    picked = kept.tolist()
    rows = rows.take(kept) if is_compiled(rows) else [rows[at] for at in picked]
    return TableRows(rows, [lines[at] for at in picked], refused)


class _UsualRows:
    """The rows that fit a header, and are quickly seen to be none themselves."""

    def __init__(self, header: TableHeader) -> None:
        named = (column for column, name in enumerate(header.names, 1) if name or column == 1)
        self.fewest, self._most = max(named), len(header.cells)
        names = filter(None, header.names)
        cased = {one for name in names for one in (name, name.lower(), name.upper(), name.title())}
        spellings = {before + name for name in cased for before in ("", " ", "\ufeff")}
        self._spellings = spellings | (set(header.cells) - {""})

    def may_be_header(self, row: list[str]) -> bool:
        return not self._spellings.isdisjoint(row)

    def fits(self, row: list[str]) -> bool:
        return len(row) >= self.fewest and not any(row[self._most :])

    def end(self, rows: Sequence[list[str]], start: int) -> int:
        """Of the run of them that starts here."""
        if is_compiled(rows):
            return rows.first_unusual(start, list(self._spellings), self.fewest, self._most)
        is_no_header, width = self._spellings.isdisjoint, self._most
        for at in range(start, len(rows)):
            row = rows[at]
            if not (is_no_header(row) and (len(row) == width or self.fits(row))):
                return at
        return len(rows)


def table_rows(source: InputFile, header: TableHeader) -> Iterator[TableRows]:
    """The rows of all sections, with their cells in the order of this header."""
    for current, section in table_sections(source, header):
        if current.names != header.names:
            names = current.folded_names
            cells = (dict(zip(names, row, strict=False)) for row in section.rows)
            order = header.folded_names
            yield section._replace(rows=[[row.get(name, "") for name in order] for row in cells])
        else:
            yield section


def _is_rule(header: TableHeader, row: list[str]) -> bool:
    """As Markdown and the shells of databases draw under a header."""
    under_names = [cell.strip() for name, cell in zip(header.names, row, strict=False) if name]
    return len(header.cells) > 1 and all(under_names) and bool(_RULE.fullmatch("".join(row)))


def _next_header(
    source: InputFile, header: TableHeader, row: list[str], line: int
) -> TableHeader | None:
    """The header that a row is, if most of its cells name columns of the one before."""
    # A byte-order mark before a quote makes the quote a part of the cell.
    first = unquoted(row[0][1:]) if row[0].startswith("\ufeff") else row[0]
    spelled = dict(zip(header.folded_names, header.cells, strict=True))
    new = TableHeader(header.dialect, line, [first, *row[1:]])
    likeness = header.likeness(new)
    if likeness == "same columns" and len(spelled.keys() - {""}) == 1 and first == row[0]:
        likeness = "perhaps data"
    if likeness in _NOTES:
        _note_once(source, line, _NOTES[likeness])
    if likeness in (None, "perhaps data"):
        return None
    if len(spelled) < len(set(header.names)):
        return new  # Only their case tells some columns apart.
    return new._replace(cells=list(map(spelled.get, new.folded_names, new.cells)))


def _note_once(source: InputFile, line: int, note: str) -> None:
    if not any(earlier.endswith(note) for earlier in source.notes):
        source.notes.append(f"{source.name}:{line}: {note}")


def table_events(
    source: InputFile,
    header: TableHeader,
    wanted: Sequence[str],
    numeric: Sequence[str],
    decimal: str | None,
) -> Iterator[Block]:
    decimals = Decimals(source.name, decimal, header.dialect.delimiter)
    total_line = None
    for current, (rows, lines, refused) in table_sections(source, header):
        names = field_names(source.name, current, wanted)
        numeric_columns = [column for column, name in enumerate(names) if name in numeric]
        if rows:
            first_cell = next(filter(None, rows[len(rows) - 1]))
            total_line = lines[-1] if _TOTAL.fullmatch(first_cell) else None
        plain = decimals.rewritten(rows, lines, numeric_columns)
        values = TableRecords(plain, names) if is_compiled(plain) else row_documents(plain, names)
        yield Block(values, lines, refused)
    if total_line is not None:
        source.notes.append(
            f"{source.name}:{total_line}: this looks like a row of totals, and is read as an "
            "event; if it is none, remove it"
        )
        yield Block([], [])
