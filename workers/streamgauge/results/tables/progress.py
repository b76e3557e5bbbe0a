"""The message on `<name>.progress`: which of a table's rows have been sent.

It is written in the transaction that sends them, and copied to Redis for readers.
"""

from collections.abc import Iterator

import msgspec
from msgspec import Struct, field

from streamgauge.errors import NewerFormatError
from streamgauge.results.tables.history import FOREVER, Positions

SCHEMA_VERSION = 1
MOST_MARKS = 8


class SentMark(Struct, frozen=True):
    """The rows that end by `until` have been sent with their events up to these positions."""

    until: int
    positions: dict[str, int]


Marks = tuple[SentMark, ...]
"""By rising `until`, the newest first. There are several after the watermark has fallen."""


class TableProgress(Struct, frozen=True, kw_only=True):
    """What has been sent of one table, and what has expired. Times are in ms since 1970."""

    schema: int = SCHEMA_VERSION
    epoch: int = 0
    """Of the last `reset` that it knows of."""
    topic_id: str = ""
    closed: Marks = ()
    open: Marks = ()
    horizon: int = -FOREVER
    """The periods before this have left `keep`."""
    frozen: int = -FOREVER
    """Rows that end by this are not revised, because a rebuild has lost some of their events."""
    recounted_at: int = 0
    """Of the last such rebuild that it knows of."""
    closed_events: int = 0
    """How many events the closed periods had."""
    expired_events: int = 0
    """How many events the periods before `revisable_from` had, with those that are `lost`."""
    lost: int = field(default=0, name="lost_events")

    @property
    def closed_until(self) -> int:
        return self.closed[-1].until if self.closed else -FOREVER

    @property
    def revisable_from(self) -> int:
        return max(self.horizon, self.frozen)


class _Schema(Struct):
    schema: int


def read_progress(data: bytes | None) -> TableProgress | None:
    """None for what is no such message. Raises NewerFormatError."""
    try:
        if msgspec.json.decode(data or b"", type=_Schema).schema > SCHEMA_VERSION:
            raise NewerFormatError("a table's progress is a later release's: upgrade Streamgauge")
        return msgspec.json.decode(data or b"", type=TableProgress)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def with_mark(marks: Marks, until: int, positions: Positions) -> Marks:
    return (SentMark(until, dict(positions)), *(mark for mark in marks if mark.until > until))


def stretches(marks: Marks, after: int, until: int) -> Iterator[tuple[int, int, Positions]]:
    """The parts of (after, until], each with the positions up to which its rows have been sent."""
    for mark in (*marks, SentMark(FOREVER, {})):
        if after < (end := min(mark.until, until)):
            yield after, end, mark.positions
            after = end
