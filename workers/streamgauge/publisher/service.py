"""The publisher's loop: follow Redis, and write while holding the lease."""

import logging
import time
from collections import Counter, defaultdict
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException
from redis import Redis, RedisError

from streamgauge.client.view import PipelineView
from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.own_topics import ensure_publisher_topics
from streamgauge.kafka.settings import new_admin
from streamgauge.kafka.topics import (
    BrokerUnavailableError,
    Topic,
    describe,
)
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.output_topics import OutputTopics
from streamgauge.publisher.rows.formats import row_encoders
from streamgauge.publisher.tables import TableSender
from streamgauge.results.alerts import Alert
from streamgauge.results.alerts.step_clock import Steps
from streamgauge.results.latest import Output, Published
from streamgauge.results.merging import FilterState
from streamgauge.results.results import CHUNK
from streamgauge.results.tables.schedule import TableOutput
from streamgauge.store.checkpoints.pieces import MissingPieceError
from streamgauge.store.lease import Lease
from streamgauge.telemetry.logs import Redactor
from streamgauge.telemetry.metrics import Metric
from streamgauge.wall_clock import wall_clock

STUCK_SECONDS = 300.0
_LEASE_PAUSE_SECONDS = 2.0
_PROBE_SECONDS = 3.0
_FATAL = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED)

_log = logging.getLogger(__name__)


class Publisher:
    """The service that writes a pipeline's results to Kafka, while it holds the lease.

    A standby does all that the active one does but write, so its API is current too. One thread
    calls `run_once`. Others may call `keep_lease` and `probe_kafka`.
    """

    def __init__(self, pipeline: PipelineSettings, redis: Redis, token: str | None = None) -> None:
        """Creates the output topics, or raises StreamgaugeError."""
        self.pipeline = pipeline
        self.encoders = row_encoders(pipeline)
        self.redact = Redactor(pipeline, [token])
        self.view = PipelineView(pipeline, redis)
        self.results = self.view.results
        self.filter_states: list[FilterState] = []
        self.totals: dict[Metric, float] = defaultdict(float)
        self.readiness_problems = {"start": "the first round has not finished"}
        """What is in the way now, by the step that met it."""
        self._lease = Lease(redis, pipeline.name)
        self._leased = False
        self._paused_until = 0.0
        self._progressed_at = time.monotonic()
        self._epoch = 0
        self._outputs: OutputTopics | None = None
        self._topics: dict[str, Topic] = {}
        self._gone_topics: dict[str, Topic] | None = None
        self._tables: TableSender | None = None
        self._dropping: set[str] = set()
        self.rows_sent: Counter[str] = Counter()
        self._admin = new_admin(pipeline)
        ensure_publisher_topics(self._admin, pipeline)

    @property
    def active(self) -> bool:
        return self._outputs is not None

    @property
    def tables(self) -> TableSender | None:
        """Only the active publisher judges rows."""
        return self._tables if self.active else None

    @property
    def has_backlog(self) -> bool:
        """Whether rows or steps are left that the next round would see to at once."""
        tables = self.tables
        return tables is not None and (tables.has_backlog or self.results.has_steps_left)

    @property
    def stuck(self) -> bool:
        return time.monotonic() - self._progressed_at > STUCK_SECONDS

    def run_once(self, wall: int | None = None, *, last: bool = False) -> None:
        """One round. It may block, and raises only what trying again cannot mend."""
        started = time.monotonic()
        try:
            with self.view.round():
                self._round(wall or wall_clock(), Steps.ALL if last else Steps.PASSED)
        except RedisError as error:
            self._fail(f"Redis failed: {error}")
        except MissingPieceError as error:
            self._fail(f"{error}, so its partition is rebuilt")
            with suppress(RedisError):
                error.index.disown(error.ref)
            self.view.read_pieces_again()
        except (KafkaException, BrokerUnavailableError) as error:
            self._fail(f"writing to Kafka failed: {self._retriable_cause(error)}")
            self.results.look_again()
            # Give a standby its chance: it may be the one that can still reach Kafka.
            self.resign()
            self._paused_until = time.monotonic() + _LEASE_PAUSE_SECONDS
        else:
            if started >= self._paused_until and "round" in self.readiness_problems:
                del self.readiness_problems["round"]
                _log.info("working again")
        self.readiness_problems.pop("start", None)
        self._progressed_at = time.monotonic()
        self.totals[Metric.PUBLISH_SECONDS_TOTAL] += self._progressed_at - started

    def keep_lease(self) -> None:
        """For rounds that take longer than the lease lasts."""
        if self._leased and not self.stuck:
            with suppress(RedisError):
                self._lease.hold()

    def probe_kafka(self) -> None:
        """A publisher with nothing to write would not notice that Kafka or a topic is gone."""
        self._admin.poll(0)
        written_to = self._topics
        try:
            self._admin.list_topics(self.pipeline.topics.estimates, _PROBE_SECONDS)
            if written_to and describe(self._admin, written_to) != written_to:
                self._gone_topics = written_to
        except KafkaException as error:
            self.readiness_problems["probe"] = f"Kafka did not answer: {error.args[0].str()}"
        except StreamgaugeError as error:
            self.readiness_problems["probe"] = str(error)
        else:
            self.readiness_problems.pop("probe", None)

    def resign(self) -> None:
        """Stop writing, and let another take over at once."""
        self._outputs, self._leased = None, False
        with suppress(RedisError):
            self._lease.release()

    def _round(self, wall: int, steps: Steps) -> None:
        encoders = {name: one for name, one in self.encoders.items() if one.prepare()}
        self.view.refresh(wall)
        self.filter_states = self.results.merged.filter_states()
        if (epoch := self.view.follower.epoch) > self._epoch:
            # What this publisher wrote between the reset and hearing of it is old as well.
            self._epoch = max(epoch, wall) if self.active else epoch
            self._outputs = None
            self.results.resume(Published())
        self._update_role()
        was_behind = self.results.behind_since is not None
        due: list[Output] = []
        try:
            for messages in self.results.due(wall, steps if self.active else Steps.NONE):
                due += messages
                if len(due) >= CHUNK:
                    self._send(due)
                    due = []
        except (RedisError, MissingPieceError):
            self._send(due)
            raise
        self._send(due)
        if self.tables is None:
            self.view.expire_pieces(self.view.follower.progress, in_redis=False)
        else:
            self.tables.run_once(wall, encoders, self._note_sent)
        self._log_dropped_alerts()
        if was_behind != (self.results.behind_since is not None):
            _log.info("caught up" if was_behind else "silent until Redis is rebuilt")

    def _log_dropped_alerts(self) -> None:
        """A row has no warning for this, and nor has a query all of whose groups have emptied."""
        states = dict(self.results.latest.alert_states)
        for table, schedule in self.tables.schedules.items() if self.tables else ():
            states |= {f"{table}.{name}": one for name, one in schedule.alerts.states.items()}
        dropping = {name: warning for name, one in states.items() for warning in one.warnings}
        for name in dropping.keys() - self._dropping:
            _log.warning("%s: %s", name, dropping[name].message)
        self._dropping = set(dropping)

    def _update_role(self) -> None:
        self._leased = time.monotonic() >= self._paused_until and self._lease.hold()
        # A topic that was deleted holds nothing of what has been published.
        if self._leased and (self._outputs is None or self._topics is self._gone_topics):
            topics = ensure_publisher_topics(self._admin, self.pipeline)
            names = self.pipeline.topics
            of_tables = (*names.tables.values(), names.progress) if names.tables else ()
            watched = (names.estimates, *of_tables)
            self._outputs, self._topics = None, {name: topics[name] for name in watched}
            outputs = OutputTopics(self.pipeline)
            published = outputs.read_published(self._epoch)
            for query, table in self.pipeline.stepped_alerts.items():
                # The steps may have gone on since the last message, and their pieces expired.
                if copy := self.view.follower.progress.get(table):
                    judged = published.judged.get(query, copy.horizon)
                    published.judged[query] = max(judged, copy.horizon + 1)
            self.results.resume(published)
            ids = {table: topics[topic].id for table, topic in names.tables.items()}
            self._tables = TableSender(self.view, outputs, published, ids)
            self.view.read_pieces_again()
            self._outputs = outputs
            _log.info("publishing to %s", self.pipeline.topics.estimates)
        elif not self._leased and (self._outputs is not None or "start" in self.readiness_problems):
            self._outputs = None
            _log.info("standing by: another publisher is active")

    def _send(self, messages: list[Output]) -> None:
        self._progressed_at = time.monotonic()
        if messages and self._outputs is not None:
            self._outputs.send(messages, self.results.judged)
            alerts = sum(isinstance(message, Alert) for message in messages)
            self.totals[Metric.ALERTS_TOTAL] += alerts
            self.totals[Metric.SNAPSHOTS_TOTAL] += len(messages) - alerts

    def _note_sent(self, output: TableOutput) -> None:
        self._progressed_at = time.monotonic()
        self.rows_sent[output.table] += len(output.rows)
        self.totals[Metric.ALERTS_TOTAL] += len(output.alerts)

    def _retriable_cause(self, error: Exception) -> str:
        if not isinstance(error, KafkaException):
            return str(error)
        if error.args[0].code() in _FATAL:
            raise StreamgaugeError(
                f"Kafka does not let this user publish: {error.args[0].str()}. It needs Write on "
                "the topics of the estimates, the alerts and any tables with their progress, and "
                f"on the transactional id {self.pipeline.name}.publisher"
            ) from error
        return str(error.args[0].str())

    def _fail(self, reason: str) -> None:
        self.totals[Metric.PUBLISH_FAILURES_TOTAL] += 1
        if self.readiness_problems.get("round") != reason:
            _log.warning("%s; trying again", reason)
        self.readiness_problems["round"] = reason
