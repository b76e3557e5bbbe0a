"""Watching the consumed topics: their ids, their partition counts and their ends."""

import logging
import time
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from streamgauge.kafka import offsets, topic_creation, topics
from streamgauge.kafka.own_topics import ensure_worker_topics
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.wall_clock import wall_clock
from streamgauge.worker.agent import Agent
from streamgauge.worker.log_end import EndOffsets

_log = logging.getLogger(__name__)


class _Question(NamedTuple):
    asked_at: int
    written: Future[Any]
    stable: Future[Any]


class TopicWatcher:
    """What the worker last learnt of its topics."""

    def __init__(self, pipeline: PipelineSettings, admin: AdminClient) -> None:
        """Creates the worker's topics, or says which are missing."""
        self._pipeline = pipeline
        self._admin = admin
        self._ends: dict[TopicPartition, _Question] = {}
        self._overdue: set[TopicPartition] = set()
        self._refused_width = 0
        self.unreachable: dict[TopicPartition, float] = {}
        """Partitions whose leader has not said where they end, and since when."""
        self.topics = ensure_worker_topics(admin, pipeline)
        self.refresh()

    @property
    def counts(self) -> dict[str, int]:
        return {name: topic.partitions for name, topic in self.topics.items()}

    def refresh(self) -> None:
        """Blocks on Kafka. Raises BrokerUnavailableError."""
        self._admin.poll(0)
        found = topics.describe_present(self._admin, self._pipeline.topics.consumed)
        for name, topic in found.items():
            # A broker that has not yet heard of added partitions takes none away.
            if (known := self.topics[name]).id == topic.id and known.partitions > topic.partitions:
                found[name] = known
        self.topics = found
        if self._pipeline.repartitions:
            self._widen_repartition_topic()

    def update_ends(self, agents: Mapping[TopicPartition, Agent]) -> None:
        """Give the agents the last answers, and ask again. Does not block."""
        answered = {tp: q for tp, q in self._ends.items() if q.written.done() and q.stable.done()}
        failed = set()
        for tp, (asked_at, written, stable) in answered.items():
            del self._ends[tp]
            try:
                ends = EndOffsets(asked_at, offsets.offset_in(stable), offsets.offset_in(written))
            except KafkaException:
                failed.add(tp)
            else:
                if tp in agents:
                    agents[tp].note_log_end(ends)
        # One that was asked again after a failure has not answered either.
        failed |= self._ends.keys() & (self._overdue | self.unreachable.keys())
        since = time.monotonic()
        self.unreachable = {tp: self.unreachable.get(tp, since) for tp in failed if tp in agents}
        self._overdue = set(self._ends)
        unasked = [tp for tp in agents if tp not in self._ends]
        # In this order, so that a record written between the two is not taken for a transaction.
        now = wall_clock()
        all_written = offsets.ask_log_ends(self._admin, unasked, stable=False)
        all_stable = offsets.ask_log_ends(self._admin, unasked, stable=True)
        self._ends |= {tp: _Question(now, all_written[tp], all_stable[tp]) for tp in unasked}

    def _widen_repartition_topic(self) -> None:
        topic, widest = self._pipeline.topics.repartition, max(self.counts.values())
        if self.counts[topic] < widest != self._refused_width:
            try:
                topic_creation.widen(self._admin, topic, widest)
            except KafkaException as failure:
                reason = failure.args[0]
                _log.warning("cannot give %s %d partitions: %s", topic, widest, reason.str())
                if reason.code() > 0:
                    self._refused_width = widest
