"""The publisher's loop: follow Redis, and write while holding the lease."""

import logging
import time
from collections import Counter, defaultdict
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException
from redis import Redis, RedisError

from streamgauge.client.ownership import Ownership
from streamgauge.client.view import PipelineView
from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.groups import GroupDeniedError, new_service_name
from streamgauge.kafka.own_topics import ensure_publisher_topics
from streamgauge.kafka.settings import new_admin, require_accepted
from streamgauge.kafka.topics import (
    BrokerUnavailableError,
    Topic,
    partition_faults,
)
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.output_topics import OutputTopics
from streamgauge.publisher.rows.formats import row_encoders
from streamgauge.publisher.tables import TableSender
from streamgauge.publisher.topic_copy import TopicCopy
from streamgauge.publisher.topic_probe import TopicProbe
from streamgauge.results.alerts import Alert
from streamgauge.results.alerts.step_clock import Steps
from streamgauge.results.latest import ALERTS_A_KEY, Output, Published
from streamgauge.results.merging import FilterState
from streamgauge.results.results import CHUNK
from streamgauge.results.tables.schedule import TableOutput
from streamgauge.store.checkpoints.pieces import MissingPieceError
from streamgauge.store.lease import Lease
from streamgauge.telemetry.logs import Redactor
from streamgauge.telemetry.metrics import Metric
from streamgauge.telemetry.watchdog import Activity
from streamgauge.wall_clock import wall_clock

STUCK_SECONDS = 300.0
FAILING_SECONDS = 900.0
"""As long as a worker waits for a server, by default, before it exits."""
_LEASE_PAUSE_SECONDS = 2.0
_PROBE_SECONDS = 3.0
_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED)

_log = logging.getLogger(__name__)


class Publisher:
    """The service that writes a pipeline's results to Kafka, while it holds the lease.

    A standby does all that the active one does but write, so its API is current too. One thread
    calls `run_once`. Others may call `keep_lease` and `probe_kafka`.
    """

    def __init__(self, pipeline: PipelineSettings, redis: Redis, token: str | None = None) -> None:
        """Creates the output topics, or raises StreamgaugeError."""
        require_accepted(pipeline)
        self.pipeline, self.name = pipeline, new_service_name()
        self.activity = Activity()
        self.encoders = row_encoders(pipeline)
        self.redact = Redactor(pipeline, [token])
        self.view = PipelineView(pipeline, redis)
        self.results = self.view.results
        self.filter_states: list[FilterState] = []
        self.totals: dict[Metric, float] = defaultdict(float)
        self.readiness_problems = {"start": "the first round has not finished"}
        """What is in the way now, by the step that met it."""
        self.failing_since: dict[str, float] = {}
        self.has_results = False
        """Whether an answer that lists nothing would mean that there is nothing."""
        self._lease = Lease(redis, pipeline.name)
        self._leased = self._standing_by = False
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
        # A publisher's user needs no right to the group.
        with suppress(GroupDeniedError):
            Ownership(pipeline, self._admin, redis).require()
        ensure_publisher_topics(self._admin, pipeline)
        names = pipeline.topics
        self._probe = TopicProbe(self._admin, names)
        kept = {names.estimates: 1, names.alerts: ALERTS_A_KEY, names.progress: 1}
        self._copies = {
            name: TopicCopy(pipeline, self._admin, redis, name, most)
            for name, most in kept.items()
            if name in names.published
        }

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
            with self.view.round(), self.activity.doing("in one round of merging and writing"):
                self._round(wall or wall_clock(), Steps.ALL if last else Steps.PASSED)
        except RedisError as error:
            self._fail(f"Redis failed: {error}")
        except MissingPieceError as error:
            self._fail(f"{error}, so its partition is rebuilt")
            with suppress(RedisError):
                error.index.disown(error.ref)
            self.view.read_pieces_again()
        except (KafkaException, BrokerUnavailableError) as error:
            self._fail(f"writing to Kafka failed: {self._cause_of(error)}")
            self.results.look_again()
            # Give a standby its chance: it may be the one that can still reach Kafka.
            self.resign()
            self._paused_until = time.monotonic() + _LEASE_PAUSE_SECONDS
        else:
            if started >= self._paused_until and "round" in self.readiness_problems:
                self._clear("round")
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
        written_to, names, probe = self._topics, self.pipeline.topics, self._probe
        try:
            self._admin.list_topics(names.estimates, _PROBE_SECONDS)
            emptied = probe.look(names.published)
        except KafkaException as error:
            self._note("probe", f"Kafka did not answer: {error.args[0].str()}")
            return
        except StreamgaugeError as error:
            self._note("probe", str(error))
            return
        self._clear("probe")
        if any(name in emptied or probe.topics[name].id != t.id for name, t in written_to.items()):
            self._gone_topics = written_to
        elif self.active:
            for name in self._copies.keys() & written_to.keys():
                self._copies[name].renew_if_due(written_to[name], probe.end_of(name))
            with suppress(KafkaException, StreamgaugeError):
                probe.look(names.written)

    def resign(self) -> None:
        """Stop writing, and let another take over at once."""
        self._stop_writing()
        self._leased = False
        with suppress(RedisError):
            self._lease.release()

    def _stop_writing(self) -> None:
        """Both hold the producer, whose threads and queues last for as long as one does."""
        self._outputs = self._tables = None

    def _round(self, wall: int, steps: Steps) -> None:
        if self._outputs is not None:
            self._outputs.poll()
        encoders = {name: one for name, one in self.encoders.items() if one.prepare()}
        with self.activity.doing("reading checkpoints from Redis"):
            self.view.refresh(wall)
        self.filter_states = self.results.merged.filter_states()
        if (epoch := self.view.follower.epoch) > self._epoch:
            # What this publisher wrote between the reset and hearing of it is old as well.
            self._epoch = max(epoch, wall) if self.active else epoch
            self._stop_writing()
            self.results.resume(Published())
        with self.activity.doing("taking over the output topics in Kafka"):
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
        known = self.results.latest.snapshots.values()
        self.has_results = self.results.behind_since is None or any(known)
        if self.tables is None:
            self.view.expire_pieces(self.view.follower.progress, in_redis=False)
        else:
            with self.activity.doing("sending rows to Kafka"):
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
        if time.monotonic() < self._paused_until:
            return
        self._leased = self._lease.hold()
        # A topic that was deleted holds nothing of what has been published.
        if self._leased and (self._outputs is None or self._topics is self._gone_topics):
            topics = ensure_publisher_topics(self._admin, self.pipeline)
            names = self.pipeline.topics
            self._stop_writing()
            self._topics = {name: topics[name] for name in names.published}
            outputs = OutputTopics(self.pipeline)
            last = {name: copy.read(topics[name]) for name, copy in self._copies.items()}
            published = outputs.read_published(last, self._epoch)
            for query, table in self.pipeline.stepped_alerts.items():
                # The steps may have gone on since the last message, and their pieces expired.
                if copy := self.view.follower.progress.get(table):
                    judged = published.judged.get(query, copy.horizon)
                    published.judged[query] = max(judged, copy.horizon + 1)
            self.results.resume(published)
            ids = {table: topics[topic].id for table, topic in names.tables.items()}
            self._tables = TableSender(self.view, outputs, published, ids)
            self.view.read_pieces_again()
            self._outputs, self._standing_by = outputs, False
            _log.info("publishing to %s", self.pipeline.topics.estimates)
        elif not self._leased and not self._standing_by:
            self._stop_writing()
            self._standing_by = True
            _log.info("standing by: another publisher is active")

    def _send(self, messages: list[Output]) -> None:
        self._note_progress()
        if messages and self._outputs is not None:
            with self.activity.doing("writing snapshots and alerts to Kafka"):
                self._outputs.send(messages, self.results.judged)
            alerts = sum(isinstance(message, Alert) for message in messages)
            self.totals[Metric.ALERTS_TOTAL] += alerts
            self.totals[Metric.SNAPSHOTS_TOTAL] += len(messages) - alerts

    def _note_sent(self, output: TableOutput) -> None:
        self._note_progress()
        self.rows_sent[output.table] += len(output.rows)
        self.totals[Metric.ALERTS_TOTAL] += len(output.alerts)

    def _note_progress(self) -> None:
        self._progressed_at = time.monotonic()
        self.activity.note_progress()

    def _cause_of(self, error: Exception) -> str:
        """Raises StreamgaugeError for a right that is missing."""
        if not isinstance(error, KafkaException):
            return str(error)
        if error.args[0].code() in _DENIED:
            raise StreamgaugeError(
                f"Kafka does not let this user publish: {error.args[0].str()}. It needs Write on "
                "the topics of the estimates, the alerts and any tables with their progress, and "
                f"on the transactional id {self.pipeline.name}.publisher"
            ) from error
        topics = self.pipeline.topics.published
        return "; ".join([error.args[0].str(), *partition_faults(self._admin, topics)])

    def _fail(self, reason: str) -> None:
        self.totals[Metric.PUBLISH_FAILURES_TOTAL] += 1
        if self.readiness_problems.get("round") != reason:
            _log.warning("%s; trying again", reason)
        self._note("round", reason)

    def _note(self, step: str, problem: str) -> None:
        self.readiness_problems[step] = problem
        self.failing_since.setdefault(step, time.monotonic())

    def _clear(self, step: str) -> None:
        self.readiness_problems.pop(step, None)
        self.failing_since.pop(step, None)
