"""Records that an output topic refuses, and what is sent in their place.

Limits are learnt from the broker's refusals and not from the topic's settings. Those need a right
of their own, apply to compressed batches, and leave out a host's caps.
"""

import logging
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from confluent_kafka import KafkaError

from streamgauge.kafka.batch_producer import Outgoing, OutgoingRecords
from streamgauge.kafka.provenance import TIMESTAMP, read_provenance
from streamgauge.pipeline.names import TopicNames
from streamgauge.wall_clock import wall_clock
from streamgauge.worker import repartition

_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_USUAL_BATCH_BYTES = 1_000_000
_KEPT_VALUE, _KEPT_KEY, _KEPT_REASON = 256, 64, 200
_USUAL_SKEW_MS = 1_000
_REMEMBERED_SECONDS = 60.0
"""Then the broker is asked again, so that a limit that was raised takes effect."""

_log = logging.getLogger(__name__)


class FailedRecords(NamedTuple):
    """Records of one topic that failed with this error. One's fault fails its whole batch."""

    code: int
    records: Sequence[Outgoing]
    alone: bool
    """Whether the error came for one record only."""


class TopicLimits:
    """What a worker has learnt of the limits of its output topics."""

    def __init__(self, topics: TopicNames) -> None:
        self._topics = topics
        self.batch_bytes: int | None = None
        """The producer's `batch.size`, once a topic has refused a batch for its size."""
        self._forget()

    def _forget(self) -> None:
        self._too_large: dict[str, int] = {}
        self._ahead: dict[str, int] = {}
        self._behind: dict[str, int] = {}
        self._needs_key: set[str] = set()
        self._learnt_at: float | None = None

    def learn(self, refusal: FailedRecords) -> bool:
        """False if the same records would be sent again."""
        topic, learnt = refusal.records[0].topic, False
        if refusal.code in _TOO_LARGE:
            learnt = self._learn_size(topic, refusal)
        elif refusal.code == KafkaError.INVALID_TIMESTAMP:
            learnt = self._learn_times(topic, refusal.records, max)
        elif refusal.code == KafkaError.INVALID_RECORD:
            # librdkafka gives this code to each of several bad timestamps in one batch too.
            learnt = self._learn_times(topic, refusal.records, min)
            learnt = learnt or self._learn_keys(topic, refusal.records)
        if learnt:
            self._learnt_at = time.monotonic()
        return learnt

    def expire(self) -> None:
        """For between deliveries."""
        if self._learnt_at and time.monotonic() > self._learnt_at + _REMEMBERED_SECONDS:
            self._forget()

    def fit(self, batches: Sequence[OutgoingRecords]) -> Sequence[OutgoingRecords]:
        """The records, each as Kafka is expected to take it."""
        if self._learnt_at is None:
            return batches
        now = wall_clock()
        return [[self._fit(record, now) for record in batch] for batch in batches]

    def _learn_size(self, topic: str, refusal: FailedRecords) -> bool:
        sizes, batch = [_size(r) for r in refusal.records], self.batch_bytes or _USUAL_BATCH_BYTES
        # A record that is as large as a batch has travelled by itself.
        refused = [max(sizes)] if refusal.alone else [size for size in sizes if size >= batch]
        if not refused:
            self.batch_bytes = max(min(batch, sum(sizes)) // 2, 1)
            return self.batch_bytes < batch
        if min(refused) >= self._too_large.get(topic, min(refused) + 1):
            return False
        self._too_large[topic] = min(refused)
        _log.warning(
            "%s refuses a record of %s bytes: such records go to %s, cut short. To keep them "
            "whole, raise that topic's max.message.bytes",
            *(topic, f"{min(refused):,}", self._topics.rejected),
        )
        return True

    def _learn_times(
        self, topic: str, records: Sequence[Outgoing], culprit: Callable[[list[int]], int]
    ) -> bool:
        """`culprit` picks, among distances from now, one that is known to be too far."""
        now = wall_clock()
        skews = [record.timestamp - now for record in records if record.timestamp]
        if ahead := [skew for skew in skews if skew > _USUAL_SKEW_MS]:
            side, distance = "after", culprit(ahead)
            self._ahead[topic] = distance // 2
        elif behind := [-skew for skew in skews if skew < -_USUAL_SKEW_MS]:
            side, distance = "before", culprit(behind)
            self._behind[topic] = -distance // 2
        else:
            return False
        _log.warning(
            "%s refuses a record dated %s ms %s now: such records are forwarded with the present "
            "time. To keep theirs, raise that topic's message.timestamp.%s.max.ms",
            *(topic, f"{distance:,}", side, side),
        )
        return True

    def _learn_keys(self, topic: str, records: Sequence[Outgoing]) -> bool:
        forwards = topic in self._topics.events.values()
        if not forwards or topic in self._needs_key or all(r.key is not None for r in records):
            return False
        self._needs_key.add(topic)
        self._ahead.pop(topic, None)
        self._behind.pop(topic, None)
        _log.warning("%s: such records are rejected", _lacks_key(topic))
        return True

    def _fit(self, record: Outgoing, now: int) -> Outgoing:
        topic, skew = record.topic, record.timestamp - now
        if record.timestamp and (
            skew >= self._ahead.get(topic, skew + 1) or skew <= self._behind.get(topic, skew - 1)
        ):
            original = (TIMESTAMP, b"%d" % record.timestamp)
            record = record._replace(timestamp=0, headers=[*record.headers, original])
        if topic in self._too_large and _size(record) >= self._too_large[topic]:
            return self._cut_short(record)
        if record.key is None and topic in self._needs_key:
            return self._fit(self._rejected(record, _lacks_key(topic)), now)
        return record

    def _cut_short(self, record: Outgoing) -> Outgoing:
        value, key = (
            record.value and record.value[:_KEPT_VALUE],
            record.key and record.key[:_KEPT_KEY],
        )
        if record.topic == self._topics.repartition:
            # It is rejected behind that topic, where readers wait for as many records as were sent.
            return repartition.cut_short(record._replace(value=value, key=key)) or record
        reason = f"cut short, since {record.topic} refuses its {_size(record):,} bytes"
        cut = self._rejected(record, reason)
        return cut._replace(value=value, key=key, headers=cut.headers[len(record.headers) :])

    def _rejected(self, record: Outgoing, reason: str) -> Outgoing:
        origin = read_provenance(record.headers)
        assert origin is not None
        if record.topic == self._topics.rejected:
            reason = f"{(origin.reason or '')[:_KEPT_REASON]} ({reason})"
        headers = [*record.headers, *origin._replace(reason=reason).headers()]
        return Outgoing(self._topics.rejected, record.value, record.key, -1, 0, headers)


def _lacks_key(topic: str) -> str:
    return f"{topic} refuses a record without a key, as a compacted topic does"


def _size(record: Outgoing) -> int:
    headers = sum(len(name) + len(value or b"") for name, value in record.headers)
    return len(record.value or b"") + len(record.key or b"") + headers
