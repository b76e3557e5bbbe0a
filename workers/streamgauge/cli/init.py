"""`streamgauge init`: a first pipeline file, from a look at a file or a topic."""

import re
import shlex
import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
import typer
from msgspec.structs import replace

from streamgauge.cli.field_roles import clock_field
from streamgauge.cli.first_pipeline import first_pipeline
from streamgauge.cli.first_table import fitting_period
from streamgauge.cli.options import KafkaAddress
from streamgauge.cli.terminal import printable, warn
from streamgauge.engine.loading import parse_pipeline
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.batch import Records
from streamgauge.events.decoded import parse_event
from streamgauge.events.decoder import Decoder
from streamgauge.events.field_profiles import FieldProfile, profile_fields
from streamgauge.events.files import read_files
from streamgauge.events.files.reading import AccessLogError
from streamgauge.events.formats.access_log import is_access_log
from streamgauge.events.formats.converters import REGISTRY_FORMATS
from streamgauge.events.formats.registry import Registry, without_login
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.reader import TopicReader
from streamgauge.kafka.topics import describe
from streamgauge.pipeline.settings import InputSettings, Pipeline
from streamgauge.wall_clock import wall_clock

SAMPLE_SIZE = 10_000
_SAMPLE_BYTES = 16 * 2**20
_Settings = dict[str, str]


def command(
    file: Annotated[
        Path | None, typer.Argument(help='The file to look at; "-" for standard input.')
    ] = None,
    topic: Annotated[
        str | None, typer.Option(help="The input topic. Without a file, it is looked at.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help='Where to write; "-" for standard output.')
    ] = Path("pipeline.toml"),
    name: Annotated[str | None, typer.Option(help="The pipeline's name.")] = None,
    input_settings: Annotated[
        list[str] | None,
        typer.Option(
            "--input", metavar="KEY=VALUE", help="Such as format=text or encoding=cp1251."
        ),
    ] = None,
    kafka: KafkaAddress = None,
    kafka_settings: Annotated[
        list[str] | None,
        typer.Option("-X", metavar="KEY=VALUE", help="A librdkafka setting. Not written out."),
    ] = None,
    registry: Annotated[
        str | None, typer.Option("--schema-registry", metavar="URL", help="For Avro or Protobuf.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output.")] = False,
) -> None:
    """Look at a file or a topic, and write a first pipeline for it."""
    if file is None and topic is None:
        raise UsageError("name a file to look at, or a topic with --topic and --kafka")
    if str(output) != "-" and output.exists() and not force:
        raise UsageError(f"{output} exists: pass --force, or another --output")
    name = name or _name_from(topic or Path(file or "").name.partition(".")[0])
    known = {"topic": topic or f"{name}.input", **_pairs(input_settings)}
    tables = {"input": known}
    if kafka:
        tables["kafka"] = {"bootstrap.servers": kafka}
    if registry:
        tables["schema_registry"] = {"url": without_login(registry)}
    # Writing and reading back what is known so far judges the options as any pipeline is judged.
    pipeline = parse_pipeline(first_pipeline(name, tables, [], 0), Path("the options"))
    pipeline = replace(
        pipeline,
        kafka={**pipeline.kafka, **_pairs(kafka_settings)},
        schema_registry={"url": registry} if registry else {},
    )
    guess = "format" not in known
    pipeline, values = (
        _sample_file(pipeline, file, guess) if file else _sample_topic(pipeline, guess)
    )
    if pipeline.input.format != "json":
        known["format"] = pipeline.input.format
    events = _events(pipeline, values)
    fields = profile_fields(events)
    if "time" in known:
        fields = [field._replace(disorder_ms=None, time_fault=None) for field in fields]
    every = _period(pipeline, fields, values)
    _write(first_pipeline(name, tables, fields, len(events), every), output, file)


def _name_from(text: str) -> str:
    return re.sub("[^A-Za-z0-9_]+", "-", text).strip("-")[:60] or "events"


def _pairs(written: list[str] | None) -> _Settings:
    if any(not re.match(r"[\w.]+=", pair, re.ASCII) for pair in written or ()):
        raise UsageError("write each setting as KEY=VALUE")
    return dict(pair.split("=", 1) for pair in written or ())


def _in_format(pipeline: Pipeline, name: str) -> Pipeline:
    source = msgspec.convert({**msgspec.to_builtins(pipeline.input), "format": name}, InputSettings)
    return replace(pipeline, input=source)


def _sample_file(pipeline: Pipeline, file: Path, guess: bool) -> tuple[Pipeline, list[bytes]]:
    if pipeline.input.format in REGISTRY_FORMATS:
        raise UsageError(f"{pipeline.input.format} is a format of topics: use --topic alone")
    values: list[bytes] = []
    try:
        for part in read_files([file], pipeline):
            for note in part.notes:
                warn(note)
            values += filter(None, part.records.values)
            if len(values) >= SAMPLE_SIZE or sum(map(len, values)) > _SAMPLE_BYTES:
                break
    except AccessLogError as found:
        if not guess:
            raise
        values = found.first_lines
    values = values[:SAMPLE_SIZE]
    return _in_format(pipeline, _plain_format(values)) if guess else pipeline, values


def _sample_topic(pipeline: Pipeline, guess: bool) -> tuple[Pipeline, list[bytes]]:
    topic = pipeline.input.topics[0]
    if not describe(require_kafka(pipeline), [topic]):
        raise StreamgaugeError(f"the topic {topic} does not exist")
    values = _start_of_a_partition(pipeline, topic)
    framed = [value for value in values if len(value) >= 5 and value[0] == 0]
    if not guess:
        return pipeline, values
    if 2 * len(framed) <= len(values):
        return _in_format(pipeline, _plain_format(values)), values
    if framed[-1][5:7] == b'{"':
        return _in_format(pipeline, "json_schema"), values
    if not pipeline.schema_registry:
        raise UsageError(f"the records of {topic} have schemas: pass --schema-registry URL")
    try:
        registry = Registry(_in_format(pipeline, "avro"))
        return _in_format(pipeline, registry.format_of(framed[-1])), values
    except ValueError as error:
        raise StreamgaugeError(f"cannot read {topic}: {error}") from None


def _start_of_a_partition(pipeline: Pipeline, topic: str) -> list[bytes]:
    """Lateness is judged within a partition, so a mixture of them would seem out of order."""
    by_partition: defaultdict[int | None, list[bytes]] = defaultdict(list)
    size = 0
    with TopicReader(pipeline, topic) as reader:
        for record in islice(reader.backlog(), SAMPLE_SIZE):
            if value := record.value():
                by_partition[record.partition()].append(value)
                if (size := size + len(value)) > _SAMPLE_BYTES:
                    break
    return max(by_partition.values(), key=len, default=[])


def _plain_format(values: Sequence[bytes]) -> str:
    if 2 * sum(value.lstrip().startswith(b"{") for value in values) >= len(values):
        return "json"
    return "access_log" if 2 * sum(map(is_access_log, values)) >= len(values) else "text"


def _events(pipeline: Pipeline, values: list[bytes]) -> list[dict[str, Any]]:
    batch = Decoder(pipeline, timed=False).decode(Records(values, np.zeros(len(values), np.int64)))
    if not batch.usable.any():
        cause = batch.rejected[0].reason if batch.rejected else "there are no records to look at"
        raise StreamgaugeError(f"no event could be read: {cause}")
    return [parse_event(batch.documents[row]) for row in np.flatnonzero(batch.usable).tolist()]


def _period(pipeline: Pipeline, fields: Sequence[FieldProfile], values: list[bytes]) -> str | None:
    """For a table, if the events have times of their own."""
    if (clock := clock_field(fields)) is not None:
        pipeline = replace(pipeline, input=replace(pipeline.input, time=clock.path))
    if pipeline.input.time is None:
        return None
    batch = Decoder(pipeline).decode(Records(values, np.full(len(values), wall_clock())))
    return fitting_period(batch.times[batch.usable]) if batch.usable.any() else None


def _write(text: str, output: Path, file: Path | None) -> None:
    if str(output) == "-":
        sys.stdout.buffer.write(text.encode())
        return
    try:
        output.write_text(text, encoding="utf-8")
    except OSError as error:
        raise StreamgaugeError(f"cannot write {output}: {error.strerror}") from error
    step = ["check", str(output)] if file is None else ["scan", str(output), str(file)]
    print(printable(f"wrote {output}; next: streamgauge {shlex.join(step)}"))
