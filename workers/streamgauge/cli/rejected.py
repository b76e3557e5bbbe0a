"""`streamgauge rejected`: the records that workers could not use, and why."""

import base64
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Annotated

import msgspec
import typer
from confluent_kafka import Message

from streamgauge.cli.options import AsJson, KafkaAddress, PipelineFile
from streamgauge.cli.terminal import json_lines, printable
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import StreamgaugeError
from streamgauge.events.values import bytes_text
from streamgauge.kafka.headers import headers_of
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.provenance import read_provenance
from streamgauge.kafka.reader import TopicReader
from streamgauge.kafka.topics import describe

_SHOWN_LENGTH = 160


class Rejected(msgspec.Struct, frozen=True):
    """One line of `--json`."""

    topic: str
    partition: int
    offset: int
    reason: str
    value: str
    """The record as text, with what is not UTF-8 spelled out."""
    value_base64: str


def command(
    pipeline_file: PipelineFile,
    limit: Annotated[int, typer.Option(min=1, help="How many of the newest to list.")] = 20,
    everything: Annotated[bool, typer.Option("--all", help="List them all.")] = False,
    as_json: AsJson = False,
    kafka: KafkaAddress = None,
) -> None:
    """List the rejected events, oldest first, each with its origin and the reason."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka)
    topic = pipeline.topics.rejected
    if not describe(require_kafka(pipeline), [topic]):
        raise StreamgaugeError(f"{topic} does not exist: no worker has run this pipeline yet")
    total = listed = 0
    with TopicReader(pipeline, topic) as reader:
        numbered: Iterable[tuple[int, Rejected]] = enumerate(_rejected(reader.backlog()), 1)
        for total, one in numbered if everything else deque(numbered, maxlen=limit):  # noqa: B007
            listed += 1
            sys.stdout.buffer.write(json_lines([one]) if as_json else _lines(one))
    if not as_json:
        hidden = f"; these are the last {listed:,} (see --all)" if listed < total else ""
        sys.stdout.buffer.write(f"{total:,} rejected on {topic}{hidden}\n".encode())
    sys.stdout.buffer.flush()


def _rejected(records: Iterable[Message]) -> Iterator[Rejected]:
    for record in records:
        origin = read_provenance(headers_of(record))
        if origin is not None and origin.reason is not None:
            value = record.value() or b""
            encoded = base64.b64encode(value).decode()
            yield Rejected(*origin[:3], origin.reason, bytes_text(value), encoded)


def _lines(one: Rejected) -> bytes:
    start = one.value[:_SHOWN_LENGTH] + ("…" if len(one.value) > _SHOWN_LENGTH else "")
    origin = f"{one.topic} partition {one.partition} offset {one.offset}"
    return f"{printable(f'{origin}: {one.reason}')}\n    {printable(start)}\n".encode()
