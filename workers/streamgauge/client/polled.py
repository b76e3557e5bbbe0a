"""A running pipeline for a reader that looks now and then, and fetches only what has changed."""

from collections.abc import Callable
from typing import TypeVar

from redis import RedisError

from streamgauge.client.tables import live_notes, live_reader, missing_piece
from streamgauge.client.view import PipelineView
from streamgauge.engine.definitions import ChangedPipelineError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.results import Results
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.reading import TableReader
from streamgauge.store.checkpoints.pieces import MissingPieceError
from streamgauge.store.connection import StoreUnavailableError, connect
from streamgauge.telemetry.logs import Redactor

T = TypeVar("T")


class PolledView:
    """A view whose every read is as that of a new one. Raises StreamgaugeError."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._view = PipelineView(pipeline, connect(pipeline))

    @property
    def results(self) -> Results:
        return self._view.results

    def reader(self, table: str, options: RowOptions) -> tuple[TableReader, list[str]]:
        reader = live_reader(self._view, table, options)
        return reader, live_notes(self._view, reader)

    def query_notes(self, query: str) -> list[str]:
        return self._view.uncounted_notes(query)

    def read(self, read: Callable[[], T]) -> T:
        """Catch up with Redis and call `read`, twice if a piece has expired in between."""
        try:
            try:
                self._view.glance()
                return read()
            except MissingPieceError:
                self._view.read_pieces_again()
                self._view.glance()
                return read()
        except MissingPieceError as error:
            raise missing_piece(error) from None
        except ChangedPipelineError as error:
            # Its advice is for whoever runs the workers, and a `reset` would wipe their state.
            change = str(error).rpartition(". Change it back")[0]
            raise ChangedPipelineError(f"{change}. Use the pipeline that the workers run") from None
        except StoreUnavailableError:
            raise
        except RedisError as error:
            cause = Redactor(self._view.pipeline)(str(error))
            raise StoreUnavailableError(f"Redis failed: {cause}") from None

    def close(self) -> None:
        self._view.redis.close()
