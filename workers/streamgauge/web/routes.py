"""The API's routes: one table, from which both the server and its OpenAPI file are made."""

from collections.abc import Callable
from typing import Any, NamedTuple, get_type_hints

from streamgauge.publisher.service import Publisher
from streamgauge.web import lookups, overview, tables
from streamgauge.web.executor import RequestQueue
from streamgauge.web.messages import Parameters


class Route(NamedTuple):
    """A path and its function, whose annotations declare its parameters and its reply."""

    path: str
    answer: Callable[[Publisher, str, Any], object]
    queue: RequestQueue = RequestQueue.READ
    merging_queue: RequestQueue = RequestQueue.MERGE
    """For parameters that `merges`."""
    check: Callable[[Publisher, str, Any], None] | None = None
    """Raises UsageError before the request is queued, so that a mistake waits for no answer."""
    needs_results: bool = True
    """Whether its answer would pass for an empty one while the publisher starts."""

    @property
    def parameters(self) -> type[Parameters]:
        kind: type[Parameters] = get_type_hints(self.answer)["wanted"]
        return kind

    @property
    def reply(self) -> type:
        kind: type = get_type_hints(self.answer)["return"]
        return kind


ROUTES = (
    Route("/v1/status", overview.status, needs_results=False),
    Route("/v1/alerts", overview.alerts),
    Route("/v1/queries/{query}", overview.snapshots),
    Route("/v1/queries/{query}/history", overview.history),
    Route("/v1/queries/{query}/frequency", lookups.frequency, RequestQueue.MERGE),
    Route("/v1/queries/{query}/overlap", lookups.overlap, RequestQueue.MERGE),
    Route("/v1/queries/{query}/events", lookups.events, RequestQueue.MERGE),
    Route(
        "/v1/tables/{table}",
        tables.rows,
        RequestQueue.ROWS,
        RequestQueue.ROLL_UP,
        tables.check,
        needs_results=False,
    ),
    Route("/v1/filters/{filter}", lookups.membership, RequestQueue.MERGE),
)
