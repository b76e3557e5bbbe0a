"""`streamgauge load`: files to the input topic."""

from collections import Counter
from collections.abc import Iterable
from itertools import repeat
from typing import Annotated

import typer
from confluent_kafka import KafkaError, KafkaException, Message

from streamgauge.cli.file_reports import ReadingReport, files_or_standard_input, progress_bar
from streamgauge.cli.options import AllRejected, Files, KafkaAddress, PipelineFile
from streamgauge.cli.terminal import warn
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.decoder import Decoder
from streamgauge.events.files import FileRecords, read_files
from streamgauge.events.formats.converters import REGISTRY_FORMATS
from streamgauge.events.partitioner import MOST_PARTITIONS, Assignment, Partitioner
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.settings import new_admin, new_producer
from streamgauge.kafka.topic_creation import ensure_inputs
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.wall_clock import wall_clock

_MOST_PARTS_HELD = 16
_USUAL_RETENTION = 7 * 86_400_000
_PRODUCER_DEFAULTS = {
    "linger.ms": 20,
    "queue.buffering.max.kbytes": 64 << 10,
    "message.timeout.ms": 60_000,
}


def command(
    pipeline_file: PipelineFile,
    files: Files = None,
    partitions: Annotated[
        int | None,
        typer.Option(min=1, max=MOST_PARTITIONS, help="If the topic is to be created. Default: 1."),
    ] = None,
    topic: Annotated[
        str | None, typer.Option(help="Which of several input topics. Default: the first.")
    ] = None,
    kafka: KafkaAddress = None,
    all_rejected: AllRejected = False,
) -> None:
    """Produce files to the input topic, creating it if it is absent."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka)
    topic = topic or pipeline.input.topics[0]
    if topic not in pipeline.input.topics:
        raise UsageError(f"--topic must be an input topic: {', '.join(pipeline.input.topics)}")
    with progress_bar("loading") as progress:
        parts = read_files(files_or_standard_input(files), pipeline, progress)
        require_kafka(pipeline)
        loaded = load_records(pipeline, parts, partitions, topic=topic, all_rejected=all_rejected)
    print(f"loaded {loaded:,} records into {topic}")


def load_records(
    pipeline: PipelineSettings,
    parts: Iterable[FileRecords],
    partitions: int | None = None,
    *,
    topic: str | None = None,
    all_rejected: bool = False,
) -> int:
    """Returns how many records Kafka took. Rejected lines are named on standard error.

    A line that is a record, but no usable event, is produced too: workers reject it in turn.
    """
    if pipeline.input.format in REGISTRY_FORMATS:
        raise UsageError(
            f"files cannot be loaded into a topic of format {pipeline.input.format}: "
            "`scan` them, or use a pipeline with the format json and a topic of its own"
        )
    topic = topic or pipeline.input.topics[0]
    count = ensure_inputs(new_admin(pipeline), [topic], partitions or 1)[topic].partitions
    if partitions not in (None, count):
        warn(f"{topic} exists with {count} partitions, and keeps them")
    decoder, partitioner = Decoder(pipeline), Partitioner(pipeline, count)
    report, sender = ReadingReport(pipeline, all_rejected), _Sender(pipeline, topic)
    held: list[tuple[FileRecords, Assignment]] = []
    may_expire = False
    try:
        for part in parts:
            batch = decoder.decode(part.records)
            report.add(part, batch)
            assignment = partitioner.assign(batch)
            if not may_expire and (may_expire := _has_old_records(part)):
                warn(
                    f"{part.source} has records over 7 days old, which keep their timestamps: "
                    f"unless retention.ms of {topic} is longer, Kafka soon deletes them"
                )
            # `scan` has no record keys but a dump's, and the two must agree about `$key`.
            held.append(
                (part, assignment._replace(keys=None) if decoder.needs_keys else assignment)
            )
            # A wrong file or pipeline should not fill the topic before it is noticed.
            if report.events or len(held) > _MOST_PARTS_HELD:
                while held:
                    sender.send(*held.pop(0))
            if sender.failures:
                break
        report.finish()
    except StreamgaugeError as error:
        if loaded := sender.finish():
            raise StreamgaugeError(f"{error}; {loaded:,} records are in {topic} already") from error
        raise
    return sender.finish()


def _has_old_records(part: FileRecords) -> bool:
    stamps = part.records.timestamps
    return part.is_dated and bool(((stamps > 0) & (stamps < wall_clock() - _USUAL_RETENTION)).any())


class _Sender:
    """A producer of records that knows in the end how many arrived."""

    def __init__(self, pipeline: PipelineSettings, topic: str) -> None:
        settings = {k: v for k, v in _PRODUCER_DEFAULTS.items() if k not in pipeline.kafka}
        reports = {"delivery.report.only.error": True, "on_delivery": self._note_failure}
        self._producer = new_producer(pipeline, {**settings, **reports})
        self._topic = topic
        self._sent = 0
        self.failures: Counter[str] = Counter()

    def send(self, part: FileRecords, assignment: Assignment) -> None:
        """Stops at the first record that Kafka does not take."""
        records = part.records
        rows = zip(
            records.values,
            records.keys or [key or None for key in assignment.keys or ()] or repeat(None),
            assignment.partitions.tolist(),
            records.timestamps.tolist(),
            records.headers or repeat(None),
            strict=False,
        )
        for value, key, target, stamp, headers in rows:
            if self.failures:
                return
            self._sent += 1
            while True:
                try:
                    self._producer.produce(
                        self._topic, value, key, target, timestamp=stamp, headers=[*(headers or ())]
                    )
                except BufferError:
                    self._producer.poll(0.02)
                    continue
                except KafkaException as refusal:
                    self.failures[refusal.args[0].str()] += 1
                break
        self._producer.poll(0)

    def finish(self) -> int:
        """Blocks until each record is acknowledged or given up. Raises if any was given up."""
        while self._producer.flush(0.2):
            pass
        loaded = self._sent - self.failures.total()
        if self.failures:
            raise StreamgaugeError(
                f"Kafka did not take {self.failures.total():,} records "
                f"({'; '.join(self.failures)}); loading stopped with {loaded:,} in {self._topic}"
            )
        return loaded

    def _note_failure(self, error: KafkaError | None, _: Message) -> None:
        if error is not None:
            self.failures[error.str()] += 1
