"""A running pipeline's rows on request, for `table`, `Client` and the HTTP API."""

from streamgauge.client.view import PipelineView
from streamgauge.errors import StreamgaugeError
from streamgauge.results.notes import expiry_notes, notes_of
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.reading import RowCursor, TableReader
from streamgauge.store.checkpoints.pieces import MissingPieceError
from streamgauge.wall_clock import wall_clock


def live_reader(
    view: PipelineView, name: str, options: RowOptions, after: RowCursor | None = None
) -> TableReader:
    """Of the rows as they are now. It holds no lock, and gives way to the view's own thread."""
    table = view.pipeline.table_named(name)
    options.request(table)
    with view.locked():
        source = view.results.table_source(name, wall_clock()).detached(view.give_way)
        progress = view.follower.progress.get(name) or TableProgress()
        watermark = view.watermark.time
    closed_until = max(progress.closed_until, -FOREVER if watermark is None else watermark)
    request = options.request(table, source.newest)._replace(after=after)
    return TableReader(source, request, closed_until, progress.horizon)


def live_notes(view: PipelineView, reader: TableReader) -> list[str]:
    """What no row says, since it depends on when the table is read."""
    name = reader.source.layout.name
    stale = notes_of(name, view.results.completeness.warnings)
    expired = expiry_notes(reader, view.follower.progress.get(name) or TableProgress())
    return [*stale, *view.uncounted_notes(name), *expired]


def missing_piece(error: MissingPieceError) -> StreamgaugeError:
    return StreamgaugeError(
        f"{error}, so the rows are incomplete. If its periods have just left `keep`, read them "
        "again. Otherwise Redis has lost it: restart the workers, which then rebuild its "
        "partition from the log"
    )
