"""The output topics: fencing off earlier writers, reading what they published, and writing."""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from confluent_kafka import Message
from msgspec.structs import replace

from streamgauge.kafka.reader import TopicReader, decode
from streamgauge.kafka.settings import new_producer
from streamgauge.kafka.topics import TIMEOUT
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.rows.encoder import ITEMS_CUT, LARGEST_VALUE, RowEncoder
from streamgauge.results.alerts import Alert
from streamgauge.results.clock import ClockReading
from streamgauge.results.latest import ALERTS_A_KEY, Output, Published, Tombstone
from streamgauge.results.snapshot import Snapshot, time_of
from streamgauge.results.tables.progress import read_progress
from streamgauge.results.tables.schedule import TableOutput

_READ_HEADER = "streamgauge.read"
_JUDGED_HEADER = "streamgauge.judged"
"""On the messages of a query whose alert has steps: up to when those have been judged."""
_FORMAT_HEADER = "streamgauge.format"
"""On a table's progress: the `output.format` of its rows. Without it, that is JSON."""
_INTEGER = re.compile(r"-?[0-9]{1,19}")


class OutputTopics:
    """The transactional writer of the estimates, the alerts and the tables' rows.

    Making one fences off every earlier one. Methods block, and raise KafkaException.
    After a failure, make a new one: only the topics know what got through.
    """

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._pipeline = pipeline
        self.formats_sent: dict[str, str] = {}
        """By table, the format of its last rows, as `read_published` found it."""
        self._estimates, self._alerts = pipeline.topics.estimates, pipeline.topics.alerts
        settings = {"transactional.id": f"{pipeline.name}.publisher", "retry.backoff.ms": 20}
        # A period's rows go in one transaction, however many there are.
        self._producer = new_producer(pipeline, settings | {"queue.buffering.max.messages": 0})
        self._producer.init_transactions(3 * TIMEOUT)
        # Otherwise the first write waits for librdkafka's once-a-second look for new topics.
        of_tables = [*pipeline.topics.tables.values(), pipeline.topics.progress]
        for topic in (self._estimates, self._alerts, *(of_tables if pipeline.tables else ())):
            self._producer.list_topics(topic, TIMEOUT)

    def read_published(self, epoch: int) -> Published:
        """Nothing from before the reset at `epoch` holds `read` up."""
        published = Published()
        last_reads: dict[int | None, int] = {}
        readings = []
        for record in self._last_records(self._estimates):
            if snapshot := decode(record, Snapshot):
                published.snapshots.append(snapshot)
            read = snapshot.read if snapshot else _number_in(record, _READ_HEADER)
            written = record.timestamp()[1]
            if read is not None and written >= epoch:
                last_reads[record.partition()] = read
            if snapshot and snapshot.as_of and written >= epoch:
                readings.append(ClockReading(snapshot.read, time_of(snapshot), written))
            if written >= epoch:
                _note_judged(published, record, snapshot)
        published.read = max(last_reads.values(), default=0)
        published.clock = max((one for one in readings if one.read <= published.read), default=None)
        for records in self._records_by_key(self._alerts, ALERTS_A_KEY):
            if alert := decode(records[-1], Alert):
                published.alerts.append(alert)
                published.alerted_at[alert.key] = records[-1].timestamp()[1]
            recent = [record for record in records if record.timestamp()[1] >= epoch]
            if alert and recent and alert.query in self._pipeline.stepped_alerts:
                _note_judged(published, recent[-1], alert)
                alerts = (decode(record, Alert) for record in recent)
                published.last_alerts.append([one for one in alerts if one])
        for record in (
            self._last_records(self._pipeline.topics.progress) if self._pipeline.tables else ()
        ):
            if progress := read_progress(record.value()):
                table = (record.key() or b"").decode("latin-1")
                published.progress[table] = progress
                self.formats_sent[table] = _text_in(record, _FORMAT_HEADER) or "json"
        return published

    def send(self, messages: Sequence[Output], judged: Mapping[str, int]) -> None:
        """All or none, so that an alert is never parted from its snapshot."""
        marks = {query: [(_JUDGED_HEADER, str(time))] for query, time in judged.items()}
        produce: Any = self._producer.produce
        self._producer.begin_transaction()
        for message in messages:
            if isinstance(message, Tombstone):
                mark = marks.get(message.key.partition("/")[0], [])
                headers = [(_READ_HEADER, str(message.read)), *mark]
                produce(self._estimates, None, message.key, headers=headers)
            else:
                topic = self._alerts if isinstance(message, Alert) else self._estimates
                produce(topic, encode(message), message.key, headers=marks.get(message.query))
        self._producer.commit_transaction(3 * TIMEOUT)

    def send_table(self, output: TableOutput, encoder: RowEncoder) -> None:
        """All or none, so that the progress says exactly what has been sent."""
        topics, produce = self._pipeline.topics, self._producer.produce
        topic = topics.tables[output.table]
        self._producer.begin_transaction()
        for key, value in map(encoder.record, output.rows):
            produce(topic, value, key)
        for alert in output.alerts:
            produce(self._alerts, encode(alert), alert.key)
        headers: Any = {_FORMAT_HEADER: self._pipeline.output.format}
        produce(
            topics.progress, msgspec.json.encode(output.progress), output.table, headers=headers
        )
        self._producer.commit_transaction(3 * TIMEOUT)

    def _last_records(self, topic: str) -> list[Message]:
        return [records[-1] for records in self._records_by_key(topic, 1)]

    def _records_by_key(self, topic: str, most: int) -> list[deque[Message]]:
        """The last ones of each key, in the order of the very last."""
        last: dict[bytes | None, deque[Message]] = {}
        with TopicReader(self._pipeline, topic) as reader:
            for record in reader.backlog():
                last[record.key()] = records = last.pop(record.key(), None) or deque(maxlen=most)
                records.append(record)
        return list(last.values())


def encode(snapshot: Snapshot) -> bytes:
    """JSON that fits Kafka's default limit, since one refused message would stop them all."""
    value = msgspec.json.encode(snapshot)
    while len(value) > LARGEST_VALUE and snapshot.items:
        warnings = tuple(dict.fromkeys([*snapshot.warnings, ITEMS_CUT]))
        kept = snapshot.items[: len(snapshot.items) * 3 // 4]
        snapshot = replace(snapshot, items=kept, warnings=warnings)
        value = msgspec.json.encode(snapshot)
    return value


def _note_judged(published: Published, record: Message, message: Snapshot | None) -> None:
    """A message without the header is from before the alert had steps, which begin after it."""
    time = _number_in(record, _JUDGED_HEADER)
    if time is None and message is not None and message.as_of:
        time = time_of(message)
    if time is not None:
        query = (record.key() or b"").decode("latin-1").partition("/")[0]
        published.judged[query] = max(time, published.judged.get(query, time))


def _number_in(record: Message, header: str) -> int | None:
    text = _text_in(record, header)
    return int(text) if _INTEGER.fullmatch(text) else None


def _text_in(record: Message, header: str) -> str:
    value = dict(record.headers() or ()).get(header)
    return value.decode("latin-1") if isinstance(value, bytes) else ""
