"""`streamgauge.Client`. Redis's and Kafka's libraries are loaded by the first read of each."""

import os
from collections.abc import Callable
from threading import Lock
from typing import TYPE_CHECKING, Self

from streamgauge.api.pipeline import Pipeline
from streamgauge.api.reads import Reads, T
from streamgauge.errors import UsageError
from streamgauge.pipeline.loading import with_addresses
from streamgauge.results.alerts import Alert
from streamgauge.results.results import Results
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.reading import TableReader

if TYPE_CHECKING:
    from streamgauge.client.polled import PolledView


class Client(Reads):
    """A reader of a pipeline that workers are running. It writes nothing, and threads may share it.

    Each address defaults to STREAMGAUGE_REDIS or STREAMGAUGE_KAFKA, and then to the pipeline's own.
    Only `alerts` needs Kafka. A server that fails raises StreamgaugeError, and the next read tries
    again.
    """

    def __init__(
        self, pipeline: Pipeline, *, redis: str | None = None, kafka: str | None = None
    ) -> None:
        super().__init__(pipeline)
        if not isinstance(redis, str | None) or not isinstance(kafka, str | None):
            raise UsageError("`redis` must be a URL and `kafka` a HOST:PORT, each as a str")
        self._settings = with_addresses(
            self._settings,
            kafka=kafka or os.environ.get("STREAMGAUGE_KAFKA"),
            redis=redis or os.environ.get("STREAMGAUGE_REDIS"),
        )
        self._lock = Lock()
        self._polled: PolledView | None = None

    def alerts(self) -> list[Alert]:
        """Those that the alerts topic still has, in order."""
        from streamgauge.kafka.reader import TopicReader, decode

        if not (servers := self._settings.kafka.get("bootstrap.servers")):
            raise UsageError('alerts are read from Kafka: give the Client kafka="HOST:PORT"')
        if "@" in str(servers):
            # librdkafka would log it, password and all.
            raise UsageError("Kafka's address is HOST:PORT: a login goes under [kafka]")
        with TopicReader(self._settings, self._settings.topics.alerts) as reader:
            return [alert for record in reader.backlog() if (alert := decode(record, Alert))]

    def close(self) -> None:
        """Let go of the connections to Redis. A later read makes new ones."""
        with self._lock:
            if self._polled is not None:
                self._polled.close()
            self._polled = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client {self._settings.name}>"

    def _read(self, read: Callable[[], T]) -> T:
        with self._lock:
            return self._view().read(read)

    def _view(self) -> "PolledView":
        from streamgauge.client.polled import PolledView

        if not self._settings.redis.url:
            raise UsageError('no Redis address: give the Client redis="redis://HOST:6379"')
        self._polled = self._polled or PolledView(self._settings)
        return self._polled

    def _results(self) -> Results:
        return self._view().results

    def _query_notes(self, query: str) -> list[str]:
        return self._view().query_notes(query)

    def _reader(self, table: str, options: RowOptions) -> tuple[TableReader, list[str]]:
        return self._view().reader(table, options)
