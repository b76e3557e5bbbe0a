"""The output topics: fencing off earlier writers, reading what they published, and writing."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from streamgauge.kafka.last_records import KeptRecord, LastRecords
from streamgauge.kafka.reader import decode_value
from streamgauge.kafka.settings import new_producer
from streamgauge.kafka.topics import TIMEOUT
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.rows.encoder import ITEMS_CUT, LARGEST_VALUE, RowEncoder
from streamgauge.results.alerts import Alert
from streamgauge.results.clock import ClockReading
from streamgauge.results.latest import Output, Published, Tombstone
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
        # Otherwise librdkafka waits for its timers to look for the coordinator and the topics.
        for topic in pipeline.topics.published:
            self._producer.list_topics(topic, TIMEOUT)
        self._producer.init_transactions(3 * TIMEOUT)

    def read_published(self, last: Mapping[str, LastRecords], epoch: int) -> Published:
        """`last` is by topic. Nothing from before the reset at `epoch` holds `read` up."""
        published = Published()
        last_reads: dict[int, int] = {}
        readings = []
        for (record,) in last[self._estimates].keys:
            if snapshot := decode_value(record.value, Snapshot, self._estimates, record.offset):
                published.snapshots.append(snapshot)
            read = snapshot.read if snapshot else _number_in(record, _READ_HEADER)
            written = record.timestamp
            if read is not None and written >= epoch:
                last_reads[record.partition] = read
            if snapshot and snapshot.as_of and written >= epoch:
                readings.append(ClockReading(snapshot.read, time_of(snapshot), written))
            if written >= epoch:
                _note_judged(published, record, snapshot)
        published.read = max(last_reads.values(), default=0)
        published.clock = max((one for one in readings if one.read <= published.read), default=None)
        for records in last[self._alerts].keys:
            if alert := self._alert_in(records[-1]):
                published.alerts.append(alert)
                published.alerted_at[alert.key] = records[-1].timestamp
            recent = [record for record in records if record.timestamp >= epoch]
            if alert and recent and alert.query in self._pipeline.stepped_alerts:
                _note_judged(published, recent[-1], alert)
                alerts = map(self._alert_in, recent)
                published.last_alerts.append([one for one in alerts if one])
        for (record,) in last.get(self._pipeline.topics.progress, LastRecords()).keys:
            if progress := read_progress(record.value):
                table = record.key.decode("latin-1")
                published.progress[table] = progress
                self.formats_sent[table] = _text_in(record, _FORMAT_HEADER) or "json"
        return published

    def poll(self) -> None:
        """Serve the producer's errors and log lines, which would pile up while it is idle."""
        self._producer.poll(0)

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

    def _alert_in(self, record: KeptRecord) -> Alert | None:
        return decode_value(record.value, Alert, self._alerts, record.offset)


def encode(snapshot: Snapshot) -> bytes:
    """JSON that fits Kafka's default limit, since one refused message would stop them all."""
    value = msgspec.json.encode(snapshot)
    while len(value) > LARGEST_VALUE and snapshot.items:
        warnings = tuple(dict.fromkeys([*snapshot.warnings, ITEMS_CUT]))
        kept = snapshot.items[: len(snapshot.items) * 3 // 4]
        snapshot = replace(snapshot, items=kept, warnings=warnings)
        value = msgspec.json.encode(snapshot)
    return value


def _note_judged(published: Published, record: KeptRecord, message: Snapshot | None) -> None:
    """A message without the header is from before the alert had steps, which begin after it."""
    time = _number_in(record, _JUDGED_HEADER)
    if time is None and message is not None and message.as_of:
        time = time_of(message)
    if time is not None:
        query = record.key.decode("latin-1").partition("/")[0]
        published.judged[query] = max(time, published.judged.get(query, time))


def _number_in(record: KeptRecord, header: str) -> int | None:
    text = _text_in(record, header)
    return int(text) if _INTEGER.fullmatch(text) else None


def _text_in(record: KeptRecord, header: str) -> str:
    return (record.headers.get(header) or b"").decode("latin-1")
