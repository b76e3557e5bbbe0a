"""Logs that name their columns in a `#Fields` line: Zeek's, and the W3C's of IIS and CloudFront.

Every line that starts with `#` is a directive or a remark, and holds for the rows after it.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import msgspec

from streamgauge.events.files.cells import QUOTED_CELL, Dialect, unquoted
from streamgauge.events.files.headers import TableHeader, field_names
from streamgauge.events.files.lines import Block, Refusal, filled_lines, separated
from streamgauge.events.files.sources import InputFile
from streamgauge.events.values import bytes_text

_FIELDS_LINE = re.compile(rb'"?#fields(?::|"?[\t ,;]).*?\w', re.IGNORECASE)
_DIRECTIVE = re.compile(r'"?#(\w*+)(:?)"?([\t ,;]?)')
_FILE_START = re.compile(rb"#(?:separator \\x|Version: [0-9]|Software: )")
_EMPTY_QUOTES = re.compile(r'(?<=[\t,;])""(?![^\t,;])')
_ESCAPE = re.compile(rb"\\(?:x([0-9a-fA-F]{2})|\\)")
_MARKS = {"set_separator": ",", "empty_field": "(empty)", "unset_field": "-"}
_CONTAINERS = ("set[", "vector[", "table[")
_BOOLEANS = {"T": True, "F": False}
_PADDING = " \t,;"


def is_fields_log(lines: Sequence[bytes]) -> bool:
    """Further down, the line must follow another directive: a table's row may start so too."""
    pairs = pairwise([b"#", *lines])
    return any(
        before.startswith((b"#", b'"#')) and _FIELDS_LINE.match(one) for before, one in pairs
    )


def fields_log_events(source: InputFile, wanted: Sequence[str]) -> Iterator[Block]:
    """Each row as a JSON object."""
    reader, encode = _RowReader(source.name, wanted), msgspec.json.Encoder().encode
    for block in filled_lines(source.chunks):
        values, lines, refused = [], [], list(block.refused)
        for line, number in separated(block, _FILE_START):
            text = bytes_text(line)
            if text.startswith(("#", '"#')):
                reader.follow(text, number)
            elif text.strip(_PADDING + '"'):
                try:
                    if (event := reader.event(text)) is not None:
                        values.append(encode(event))
                        lines.append(number)
                except ValueError as error:
                    refused.append(Refusal(number, str(error)))
        yield Block(values, lines, refused)


class _RowReader:
    """What the directives so far say about the rows.

    Editors and spreadsheets change the delimiters, so they are taken from the `#Fields` line as it
    stands, and not from `#separator`.
    """

    def __init__(self, source: str, wanted: Sequence[str]) -> None:
        self._source, self._wanted = source, wanted
        self._names: list[str] = []
        self._types: list[str] = []
        self._marks = dict(_MARKS)
        self._delimiters = ""
        self._padding = ""
        self._is_zeek = self._quoted = False

    def follow(self, line: str, number: int) -> None:
        line = _EMPTY_QUOTES.sub("", line)
        found = _DIRECTIVE.match(line)
        assert found is not None
        name, delimiter, rest = found[1].lower(), found[3] or " ", line[found.end() :]
        if name == "separator":
            self._marks, self._quoted = dict(_MARKS), False
        elif name in _MARKS:
            mark = _cells(rest, delimiter, quoted=True)[:1] or [""]
            self._quoted |= '"' in line
            # In a file that a spreadsheet has saved with commas, an unquoted comma is no cell.
            self._marks[name] = unquoted(mark[0].strip()) or _MARKS[name]
        elif name == "types":
            self._types = _words(rest)
        elif name == "fields":
            self._start(line, rest, delimiter, is_zeek=not found[2], number=number)

    def _start(self, line: str, rest: str, delimiter: str, is_zeek: bool, number: int) -> None:
        written = rest.strip(_PADDING)
        between = next((one for one in "\t,;" if one in written), delimiter)
        self._padding = line[len(line.rstrip(_PADDING)) :]
        self._is_zeek, self._types = is_zeek, []
        self._quoted |= not is_zeek or line.startswith('"') or between in ",;"
        # CloudFront's rows have tabs and IIS's have spaces, under the same kind of line.
        padded_with = self._padding.strip()[:1]
        self._delimiters = between if between != " " else f"{padded_with} " + ",;" * (not is_zeek)
        cells = _cells(written, between, quoted=True) if between != " " else _words(written)
        header = TableHeader(Dialect(between), number, [cell.strip('"') for cell in cells])
        self._names = field_names(self._source, header, self._wanted)

    def event(self, line: str) -> dict[str, object] | None:
        """None for a row that only repeats the names. Raises ValueError."""
        cells = self._row(line)
        if cells == self._names:
            return None
        values: Sequence[object]
        if self._is_zeek:
            types = self._types if len(self._types) == len(cells) else [""] * len(cells)
            values = list(map(self._zeek_value, cells, types))
        else:
            values = [None if cell in ("-", "") else cell for cell in cells]
        return dict(zip(self._names, values, strict=True))

    def _row(self, line: str) -> list[str]:
        width = len(self._names)
        if not width:
            raise ValueError("no #Fields line comes before this row")
        if " " in self._padding:
            line = line.rstrip(" ")
        if self._delimiters[-1] in " ,;" and len(self._delimiters) > 1:
            # A spreadsheet may have taken the whole line for one cell.
            line = line.rstrip(self._padding + "\t")
            line = unquoted(line) if width > 1 else line
        counts = []
        for delimiter in "\t" if "\t" in line.rstrip() else self._delimiters:
            cells = _cells(line, delimiter, self._quoted or '""' in line)
            while len(cells) > width and cells[-1].strip() in ("", '""'):
                cells.pop()
            if len(cells) == width:
                return list(map(self._unquoted, cells)) if '"' in line else cells
            counts.append(len(cells))
        raise ValueError(f"#Fields names {width} columns and this row has {max(counts)}")

    def _unquoted(self, cell: str) -> str:
        """Zeek quotes nothing itself, so its values keep their quotes unless some are doubled."""
        return unquoted(cell) if self._quoted or '""' in cell[1:-1] else cell

    def _zeek_value(self, cell: str, kind: str) -> object:
        is_container = kind.startswith(_CONTAINERS)
        if cell == self._marks["unset_field"] or not cell:
            return None
        if cell == self._marks["empty_field"]:
            return [] if is_container else ""
        if is_container:
            inner = kind.partition("[")[2].replace("[", "").removesuffix("]")
            return [
                self._zeek_value(one, inner) for one in cell.split(self._marks["set_separator"])
            ]
        if kind == "bool":
            return _BOOLEANS.get(cell, cell)
        return bytes_text(_ESCAPE.sub(_escaped_byte, cell.encode())) if "\\" in cell else cell


def _escaped_byte(escape: re.Match[bytes]) -> bytes:
    return bytes.fromhex(escape[1].decode()) if escape[1] else b"\\"


def _words(text: str) -> list[str]:
    return re.findall(r'[^\s,;"]+', text)


def _cells(line: str, delimiter: str, quoted: bool) -> list[str]:
    """Quotes stay on. Several spaces are one delimiter."""
    if quoted and '"' in line:
        return _quoted_cells(delimiter)(line)
    if delimiter == " ":
        return list(filter(None, line.replace("\t", " ").split(" ")))
    return line.split(delimiter)


@lru_cache
def _quoted_cells(delimiter: str) -> Callable[[str], list[str]]:
    if delimiter == " ":
        return re.compile(rf"{QUOTED_CELL}(?![^ \t])|[^ \t]++").findall
    cell = rf"{QUOTED_CELL}(?![^{delimiter}])|[^{delimiter}]*+"
    return re.compile(rf"(?:^|(?<={delimiter}))(?:{cell})").findall
