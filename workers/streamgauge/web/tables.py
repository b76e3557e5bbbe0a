"""The API's pages of a table's rows. They block on Redis and merge sketches."""

import zlib
from typing import Annotated, NamedTuple

from msgspec import Meta

from streamgauge.client.tables import live_reader
from streamgauge.client.view import PipelineView
from streamgauge.errors import StreamgaugeError
from streamgauge.events.times.reader import EARLIEST, LATEST
from streamgauge.pipeline.periods import MONTH
from streamgauge.publisher.service import Publisher
from streamgauge.results.snapshot import iso_time
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.reading import RowCursor, TableReader
from streamgauge.store.checkpoints.pieces import MissingPieceError
from streamgauge.web import messages
from streamgauge.web.executor import stop_if_abandoned
from streamgauge.web.paging import read_cursor, write_cursor

_LONGEST_LABEL = 400
"""In a cursor, which has to fit into a URL."""

_Time = Annotated[int, Meta(ge=EARLIEST, le=LATEST)]


class _Place(NamedTuple):
    """A cursor: the last row given, and the range, since a span would move with new events."""

    period_end: Annotated[int, Meta(ge=EARLIEST, le=LATEST + MONTH)]
    label: str
    checksum: int | None
    """Of the whole label, if `label` is only its beginning."""
    start: _Time | None
    end: _Time | None


def check(publisher: Publisher, name: str, wanted: messages.RowsWanted) -> None:
    """Raises UsageError for a mistake that shows without any rows. It does not block."""
    _options(wanted).request(publisher.pipeline.table_named(name))
    if wanted.cursor is not None:
        read_cursor(wanted.cursor, _Place)


def rows(publisher: Publisher, name: str, wanted: messages.RowsWanted) -> messages.RowPage:
    """A table's kept rows, open ones too, perhaps merged over periods or groups."""
    view = publisher.view
    # Recent rows need no piece, and would pass for current while the view cannot be refreshed.
    view.redis.ping()
    if not view.results.merged.states:
        raise StreamgaugeError(
            "the publisher has read no checkpoint yet: it is starting, or no worker has run"
        )
    try:
        return _page(view, name, wanted)
    except MissingPieceError:
        # It has expired meanwhile, unless it is damaged. A new reader knows the new horizon.
        return _page(view, name, wanted)


def _options(wanted: messages.RowsWanted) -> RowOptions:
    return RowOptions(wanted.start, wanted.end, wanted.every, wanted.by, wanted.total, wanted.group)


def _page(view: PipelineView, name: str, wanted: messages.RowsWanted) -> messages.RowPage:
    options, after = _options(wanted), None
    if wanted.cursor is not None:
        place = read_cursor(wanted.cursor, _Place)
        start, end = (None if time is None else iso_time(time) for time in (place.start, place.end))
        options = options._replace(start=start, end=end)
        after = _last_given(view, name, options, place)
    reader = _reader(view, name, options, after)
    found, last = reader.page(wanted.limit)
    return messages.RowPage(found, None if last is None else write_cursor(_place(reader, last)))


def _reader(
    view: PipelineView, name: str, options: RowOptions, after: RowCursor | None
) -> TableReader:
    def pause() -> None:
        stop_if_abandoned()
        view.give_way()

    reader = live_reader(view, name, options, after)
    reader.source.history.pause = pause
    return reader


def _place(reader: TableReader, last: RowCursor) -> _Place:
    edges = (reader.request.start, reader.request.end)
    start, end = (time if EARLIEST <= time <= LATEST else None for time in edges)
    checksum = zlib.crc32(last.label.encode()) if len(last.label) > _LONGEST_LABEL else None
    return _Place(last.end, last.label[:_LONGEST_LABEL], checksum, start, end)


def _last_given(view: PipelineView, name: str, options: RowOptions, place: _Place) -> RowCursor:
    """A label that was cut short is looked for among those that begin like it."""
    known = RowCursor(place.period_end, place.label)
    after = None if place.checksum is None else known
    while after is not None:
        found, after = _reader(view, name, options, after).page(messages.LARGEST_PAGE)
        for label in (row["row_key"].partition("/")[2] for row in found):
            if not label.startswith(place.label):
                return known
            if zlib.crc32(label.encode()) == place.checksum:
                return known._replace(label=label)
    return known
