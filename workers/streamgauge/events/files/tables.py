"""CSV and TSV rows as JSON objects of text cells, which is also how `load` produces them."""

import re
from collections.abc import Iterator, Sequence

import msgspec

from streamgauge.events.files.cells import TableRows, read_cells, unquoted
from streamgauge.events.files.decimals import Decimals
from streamgauge.events.files.headers import TableHeader, field_names
from streamgauge.events.files.lines import Block, Refusal
from streamgauge.events.files.sources import InputFile

_TOTAL = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt):?\s*", re.IGNORECASE)
_RULE = re.compile(r"[ :+]*+(?:---|===)[-=:+| ]*+")
_NOTES = {
    "other columns": "this row is taken as a new header, with other columns",
    "perhaps data": "this row is like the header, and is read as an event",
}

_Section = tuple[TableHeader, TableRows]


def table_sections(source: InputFile, header: TableHeader) -> Iterator[_Section]:
    """The rows that fit the header above them. Joined files may each have their own."""
    first_line, spellings, width = header.line, _spellings(header), _named_width(header)
    is_aligned = header.is_aligned
    for read, lines, refused in read_cells(source.chunks, header.dialect):
        rows = [[cell.strip(" ") for cell in row] for row in read] if is_aligned else read
        kept = TableRows([], [], [refusal for refusal in refused if refusal.line > first_line])
        for row, line in zip(rows, lines, strict=True):
            if line <= first_line or (line == header.line + 1 and _is_rule(header, row)):
                continue
            if not spellings.isdisjoint(row) and (new := _next_header(source, header, row, line)):
                if new.names != header.names:
                    yield header, kept
                    kept, spellings, width = (
                        TableRows([], [], []),
                        _spellings(new),
                        _named_width(new),
                    )
                header = new
            elif len(row) >= width and not any(row[len(header.cells) :]):
                kept.rows.append(row)
                kept.lines.append(line)
            else:
                reason = f"the header has {width} cells and this row has {len(row)}"
                kept.refused.append(Refusal(line, reason))
        yield header, kept


def table_rows(source: InputFile, header: TableHeader) -> Iterator[TableRows]:
    """The rows of all sections, with their cells in the order of this header."""
    for current, section in table_sections(source, header):
        if current.names != header.names:
            names = current.folded_names
            cells = (dict(zip(names, row, strict=False)) for row in section.rows)
            order = header.folded_names
            section.rows[:] = [[row.get(name, "") for name in order] for row in cells]
        yield section


def _is_rule(header: TableHeader, row: list[str]) -> bool:
    """As Markdown and the shells of databases draw under a header."""
    under_names = [cell.strip() for name, cell in zip(header.names, row, strict=False) if name]
    return len(header.cells) > 1 and all(under_names) and bool(_RULE.fullmatch("".join(row)))


def _named_width(header: TableHeader) -> int:
    return max(column for column, name in enumerate(header.names, 1) if name or column == 1)


def _spellings(header: TableHeader) -> set[str]:
    """A row with none of these cells is no header, which is quickly seen."""
    names = filter(None, header.names)
    cased = {one for name in names for one in (name, name.lower(), name.upper(), name.title())}
    return {before + name for name in cased for before in ("", " ", "\ufeff")} | (
        set(header.cells) - {""}
    )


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
    encode = msgspec.json.Encoder().encode
    total_line = None
    for current, (rows, lines, refused) in table_sections(source, header):
        names = field_names(source.name, current, wanted)
        numeric_columns = [column for column, name in enumerate(names) if name in numeric]
        if rows:
            total_line = lines[-1] if _TOTAL.fullmatch(next(filter(None, rows[-1]))) else None
        decimals.rewrite(rows, lines, numeric_columns)
        events = (
            {name: cell or None for name, cell in zip(names, row, strict=False) if name}
            for row in rows
        )
        yield Block(list(map(encode, events)), lines, refused)
    if total_line is not None:
        source.notes.append(
            f"{source.name}:{total_line}: this looks like a row of totals, and is read as an "
            "event; if it is none, remove it"
        )
        yield Block([], [])
