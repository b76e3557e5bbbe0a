"""Rows as CSV (RFC 4180) that a spreadsheet will not run."""

import re
import sys
from collections.abc import Iterable, Sequence
from itertools import chain

import msgspec

from streamgauge.cli.terminal import printable
from streamgauge.results.tables.rows import Row

# Some spreadsheets take the full-width signs for the plain ones.
_LIKE_A_FORMULA = re.compile(r"\s*[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def print_csv(fields: Sequence[str], rows: Iterable[Row]) -> None:
    """In UTF-8. Each row has these fields, in this order."""
    on_terminal = sys.stdout.isatty()
    sys.stdout.flush()
    for values in chain([fields], (row.values() for row in rows)):
        line = ",".join(map(csv_cell, values))
        sys.stdout.buffer.write(f"{printable(line) if on_terminal else line}\r\n".encode())
    sys.stdout.buffer.flush()


def csv_cell(value: object) -> str:
    """Null is empty and an empty text is quoted, which is how databases tell them apart."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return repr(value)
    text = value if isinstance(value, str) else msgspec.json.encode(value).decode()
    if _LIKE_A_FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if not text or _NEEDS_QUOTES.search(text) else text
