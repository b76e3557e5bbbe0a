"""Finding a table's delimiter and its header from its first lines."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from streamgauge.errors import UsageError
from streamgauge.events.files.cells import Dialect, split_rows
from streamgauge.events.files.samples import SAMPLE_LINES
from streamgauge.events.values import bytes_text, quoted

DELIMITERS = (",", "\t", ";", "|")
MOST_ABOVE_HEADER = 30
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
DATA = re.compile(r"[-+]?[0-9][-0-9.,:/ TZ+]*")

Likeness = Literal["same columns", "other columns", "perhaps data"]


class TableHeader(NamedTuple):
    """The row that names a table's columns."""

    dialect: Dialect
    line: int
    cells: list[str]
    matches: int = 0
    """How many of the wanted fields it names."""
    below: Sequence[list[str]] = ()
    """The next few rows."""

    @property
    def names(self) -> list[str]:
        return [cell.strip().lstrip("\ufeff") for cell in self.cells]

    @property
    def folded_names(self) -> list[str]:
        return [name.casefold() for name in self.names]

    @property
    def looks_like_data(self) -> bool:
        return any(map(DATA.fullmatch, self.names))

    @property
    def is_aligned(self) -> bool:
        """Whether spaces stand on both sides of each delimiter, as in Markdown and from `psql`."""
        before = [cell for cell in self.cells[:-1] if cell]
        return self.dialect.padded and bool(before) and all(cell.endswith(" ") for cell in before)

    @property
    def columns(self) -> list[tuple[str, list[str]]]:
        """Each name, and the filled cells under it in the next rows."""
        return [
            (name, [cell for row in self.below if at < len(row) and (cell := row[at].strip())])
            for at, name in enumerate(self.names)
        ]

    @property
    def fit(self) -> float:
        """The share of the next rows that are as wide."""
        width = len(self.cells)
        fitting = (len(row) >= width and not any(row[width:]) for row in self.below)
        return sum(fitting) / len(self.below) if self.below else 1.0

    @property
    def recurrence(self) -> float:
        """The share of the next rows, headers aside, that have one of its cells in that column."""
        cells = set(self.cells)
        others = [row for row in self.below if 2 * len(cells.intersection(row)) <= len(cells)]
        pairs = (zip(self.cells, row, strict=False) for row in others)
        return sum(any(a == b != "" for a, b in row) for row in pairs) / max(len(others), 1)

    def likeness(self, later: "TableHeader") -> Likeness | None:
        """How a later row is like this header, if most of its cells name these columns."""
        known, names = set(self.folded_names) - {""}, list(filter(None, later.folded_names))
        if known == set(names):
            return "same columns"
        shared = len(known.intersection(names))
        if shared < len(names) / 2 or len(set(names)) < len(names):
            return None
        if later.looks_like_data:
            # Columns may be named for years or days, and another file's for other ones.
            return "perhaps data" if self.looks_like_data and shared > 1 else None
        if shared < 2:
            return "perhaps data" if len(names) > 1 else None
        pairs = zip(self.folded_names, later.folded_names, strict=False)
        in_place = sum(name == other != "" for name, other in pairs)
        is_row = in_place < shared and len(later.cells) == len(self.cells)
        return "perhaps data" if is_row else "other columns"


def find_header(
    head: bytes, wanted: Sequence[str], delimiter: str | None = None, line: int | None = None
) -> TableHeader | None:
    """The row that names the wanted fields or, failing that, the first as wide as the rest."""
    lines = [bytes_text(one) + "\n" for one in head.split(b"\n")[: (line or 0) + SAMPLE_LINES]]
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        lines[0] = "\n"
    delimiter = delimiter or (hint[1] if hint and hint[1] != '"' else None)
    ranked = [
        candidate
        for tried in ([delimiter] if delimiter else DELIMITERS)
        for candidate in _candidates(lines, tried, {name.casefold() for name in wanted})
        if line in (None, candidate[1].line)
    ]
    if not ranked:
        return None
    best = max(ranked, key=lambda candidate: candidate[0])[1]
    # Of joined files a later one may have the best header, and the rows above it are no title.
    earlier = (
        header._replace(matches=best.matches)
        for _, header in ranked
        if header.line < best.line - 1 and len(header.cells) > 1
        if header.likeness(best) in ("same columns", "other columns")
    )
    return min(earlier, key=lambda header: header.line, default=best)


def _candidates(
    lines: list[str], delimiter: str, wanted: set[str]
) -> Iterator[tuple[tuple[float, ...], TableHeader]]:
    (rows, numbers, _), _ = split_rows(lines, 1, Dialect(delimiter, padded=True), more=False)
    filled = [sum(map(bool, row)) for row in rows]
    for index, (row, number) in enumerate(zip(rows, numbers, strict=True)):
        written = lines[number - 1]
        below = rows[index + 1 : index + 1 + MOST_ABOVE_HEADER]
        closing = (
            0 if delimiter == " " else len(written) - len(written.rstrip(delimiter + "\n")) - 1
        )
        padded = written.count(delimiter + " ") >= len(row) - 1 - closing > 0
        if delimiter == " ":
            # Spaces in a row align the columns, unless they stand around empty cells.
            spaces = {one.count(" ") for one in lines[number - 1 : -1] if one.strip()}
            padded = padded or spaces != {len(row) - 1} or all(len(b) >= len(row) for b in below)
        header = TableHeader(Dialect(delimiter, padded), number, row, below=below)
        fit = header.fit if below else float(index == 0)
        wide = 2 * filled[index] > max(filled[index : index + MOST_ABOVE_HEADER])
        matches = len(wanted & set(header.folded_names))
        # A cell of a data row may happen to spell a field's name.
        trusted = index == 0 or (index < MOST_ABOVE_HEADER and not header.looks_like_data)
        header = header._replace(matches=matches * trusted)
        plausible = fit >= 0.5 and wide
        rank = (header.matches, plausible, plausible and len(row) > 1, -number, fit, len(row))
        yield rank, header


def field_names(source: str, header: TableHeader, wanted: Sequence[str]) -> list[str]:
    """The columns' names, spelled as the pipeline spells them where only the case differs."""
    written = header.names
    respelled = {path.casefold(): path for path in wanted if path not in written}
    names = [name if name in wanted else respelled.get(name.casefold(), name) for name in written]
    for path in wanted:
        if names.count(path) > 1:
            raise UsageError(
                f"{source}:{header.line}: more than one column is named {quoted(path)}: rename one"
            )
    return names
