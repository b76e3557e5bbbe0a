"""Telling the format of some records, whether they come from a file or from a topic."""

import re
from collections.abc import Callable, Sequence

from streamgauge.events.files.cells import QUOTED_CELL, unquoted_bytes
from streamgauge.events.files.samples import SAMPLE_LINES, mostly
from streamgauge.events.formats.access_log import is_access_log
from streamgauge.events.formats.connect_json import is_connect_json
from streamgauge.events.formats.logfmt import is_logfmt

_ONE_CELL = re.compile(rb"(%b)[,;\s]*+" % QUOTED_CELL.encode())


def _is_object(value: bytes) -> bool:
    return value.lstrip(b" \t\r\n\xef\xbb\xbf").startswith(b"{")


RECOGNISED: dict[str, Callable[[bytes], bool]] = {
    "connect_json": is_connect_json,
    "json": _is_object,
    "access_log": is_access_log,
    "logfmt": is_logfmt,
}
"""The values of `input.format` that a record shows by itself, the narrower first."""


def format_of(values: Sequence[bytes]) -> str:
    """What is nothing else is text."""
    sample = values[:: len(values) // SAMPLE_LINES or 1]
    fitting = (name for name, test in RECOGNISED.items() if mostly(test, sample))
    return next(fitting, "text" if values else "json")


def format_in_quotes(lines: Sequence[bytes]) -> str:
    """That of the records, if each line from the first is one quoted cell; otherwise text."""
    cells = [_ONE_CELL.fullmatch(line) for line in lines]
    if not cells or not all(cells):
        return "text"
    values = [unquoted_bytes(cell[1]) for cell in cells if cell]
    return "text" if format_of(values[:1]) == "text" else format_of(values)
