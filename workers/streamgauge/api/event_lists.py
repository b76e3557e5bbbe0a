"""Whatever `Engine.add` takes, as lists of at most a batch of events."""

import io
import os
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from streamgauge.api.frames import frame_events
from streamgauge.api.pending import BATCH
from streamgauge.api.records import Record
from streamgauge.errors import UsageError

_NOT_LINES = {
    BOM_UTF16_LE: 'UTF-16: open it with encoding="utf-16"',
    BOM_UTF16_BE: 'UTF-16: open it with encoding="utf-16"',
    b"\x1f\x8b": "compressed: open it with gzip.open",
}
"""By a file's first two bytes."""


def in_lists(events: object) -> Iterator[Sequence[Any]]:
    if isinstance(events, Mapping | str | bytes | bytearray | Record):
        raise UsageError("add takes a list of events: for one, write add([event])")
    if isinstance(events, os.PathLike):
        raise UsageError("add takes events, not a path: give it the open file's lines, or a table")
    if (tables := frame_events(events, BATCH)) is not None:
        return tables
    if isinstance(events, io.IOBase):
        events = _lines(events)
    if not isinstance(events, Iterable):
        raise UsageError(
            f"add takes a list of events, or a pandas, Polars or Arrow table, not "
            f"{type(events).__name__}"
        )
    return _chunks(iter(events))


def _chunks(events: Iterator[Any]) -> Iterator[list[Any]]:
    """If `events` raises, those that it has given come first: it cannot give them again."""
    while True:
        some: list[Any] = []
        try:
            some.extend(islice(events, BATCH))
        finally:
            if some:
                yield some
        if len(some) < BATCH:
            return


def _lines(file: Iterable[str | bytes]) -> Iterator[bytes]:
    """As `scan` reads them: without their ends, and without blank ones."""
    for number, line in enumerate(file):
        data = line.encode(errors="surrogateescape") if isinstance(line, str) else line
        if not number and (kind := _NOT_LINES.get(data[:2])):
            raise UsageError(f"the file is {kind}")
        if data.strip():
            yield data.rstrip(b"\r\n").removeprefix(BOM_UTF8)
