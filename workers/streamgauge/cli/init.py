"""`streamgauge init`: a first pipeline file, from a look at a file or a topic."""

import re
import shlex
import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer
from msgspec.structs import replace

from streamgauge.cli.field_roles import clock_field
from streamgauge.cli.file_reports import ReadingReport
from streamgauge.cli.first_input import (
    joined_time,
    missing_texts,
    with_plain_numbers,
    without_texts,
)
from streamgauge.cli.first_pipeline import Setting, first_pipeline
from streamgauge.cli.first_table import fitting_period
from streamgauge.cli.options import KafkaAddress
from streamgauge.cli.terminal import printable
from streamgauge.engine.loading import parse_pipeline
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.batch import Records
from streamgauge.events.decoded import parse_event
from streamgauge.events.decoder import Decoder
from streamgauge.events.field_profiles import profile_fields
from streamgauge.events.files.detection import with_input
from streamgauge.events.files.reading import read_unknown_file
from streamgauge.events.files.record_formats import format_of
from streamgauge.events.formats.converters import REGISTRY_FORMATS
from streamgauge.events.formats.registry import Registry, without_login
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.reader import TopicReader
from streamgauge.kafka.topics import describe
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.wall_clock import wall_clock

SAMPLE_SIZE = 10_000
_SAMPLE_BYTES = 16 * 2**20
_DETECTED = ("format", "delimiter", "array")
_Settings = dict[str, str]


class _InputSample(NamedTuple):
    pipeline: PipelineSettings
    """With the settings that were detected."""
    values: list[bytes]
    timestamps: Sequence[int] = ()
    """A dump's own."""
    is_table: bool = False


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
    known: dict[str, Setting] = {"topic": topic or f"{name}.input"}
    known |= {key: _typed(key, text) for key, text in _pairs(input_settings).items()}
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
    unset = [key for key in _DETECTED if key not in known]
    if file:
        sample = _sample_file(pipeline, file, unset)
    else:
        sample = _InputSample(*_sample_topic(pipeline, "format" in unset))
    for key in unset:
        if (value := getattr(sample.pipeline.input, key)) != getattr(pipeline.input, key):
            known[key] = value
    _write(_draft(sample, tables), output, file)


def _draft(sample: _InputSample, tables: dict[str, dict[str, Setting]]) -> str:
    pipeline, values, timestamps, is_table = sample
    known, events = tables["input"], _events(pipeline, values)
    if is_table:
        events, decimal = with_plain_numbers(events, pipeline.input.decimal, pipeline.input.missing)
        if decimal == ",":
            known["decimal"] = decimal
    if missing := list(pipeline.input.missing) or missing_texts(events):
        known["missing"], events = missing, [without_texts(event, missing) for event in events]
    fields = profile_fields(events)
    if "time" in known:
        fields = [field._replace(disorder_ms=None, time_fault=None) for field in fields]
    clock = clock_field(fields)
    if joined := joined_time(clock, fields, events):
        clock = joined.profile
        tables["fields"] = {clock.path: joined.expression}
        pipeline = replace(pipeline, fields={clock.path: joined.expression})
    every = _period(with_input(pipeline, {"time": clock.path}) if clock else pipeline, values)
    if every is None and timestamps:
        every = fitting_period(np.array(timestamps))
    return first_pipeline(pipeline.name, tables, fields, len(events), clock, every)


def _name_from(text: str) -> str:
    return re.sub("[^A-Za-z0-9_]+", "-", text).strip("-")[:60] or "events"


def _pairs(written: list[str] | None) -> _Settings:
    if any(not re.match(r"[\w.]+=", pair, re.ASCII) for pair in written or ()):
        raise UsageError("write each setting as KEY=VALUE")
    return dict(pair.split("=", 1) for pair in written or ())


def _typed(key: str, text: str) -> Setting:
    """What is still a text, and should not be, is refused as in any pipeline."""
    if key == "missing":
        return text.split(",")
    if key == "header_line" and re.fullmatch("[0-9]{1,9}", text):
        return int(text)
    return "\t" if (key, text) == ("delimiter", "\\t") else text


def _in_format(pipeline: PipelineSettings, name: str) -> PipelineSettings:
    return with_input(pipeline, {"format": name})


def _sample_file(pipeline: PipelineSettings, file: Path, unset: list[str]) -> _InputSample:
    if pipeline.input.format in REGISTRY_FORMATS:
        raise UsageError(f"{pipeline.input.format} is a format of topics: use --topic alone")
    pipeline, parts = read_unknown_file(file, pipeline, unset)
    report = ReadingReport(pipeline)
    values: list[bytes] = []
    timestamps: list[int] = []
    is_table = True
    for part in parts:
        is_table &= part.is_table
        report.describe(part, even_if_plain=True)
        report.reject(part.source, part.refused)
        values += filter(None, part.records.values)
        if part.is_dated:
            timestamps += [stamp for stamp in part.records.timestamps.tolist() if stamp > 0]
        if len(values) >= SAMPLE_SIZE or sum(map(len, values)) > _SAMPLE_BYTES:
            break
    return _InputSample(pipeline, values[:SAMPLE_SIZE], timestamps[:SAMPLE_SIZE], is_table)


def _sample_topic(pipeline: PipelineSettings, guess: bool) -> tuple[PipelineSettings, list[bytes]]:
    topic = pipeline.input.topics[0]
    if not describe(require_kafka(pipeline), [topic]):
        raise StreamgaugeError(f"the topic {topic} does not exist")
    values = _start_of_a_partition(pipeline, topic)
    framed = [value for value in values if len(value) >= 5 and value[0] == 0]
    if not guess:
        return pipeline, values
    if 2 * len(framed) <= len(values):
        return _in_format(pipeline, format_of(values)), values
    if framed[-1][5:7] == b'{"':
        return _in_format(pipeline, "json_schema"), values
    if not pipeline.schema_registry:
        raise UsageError(f"the records of {topic} have schemas: pass --schema-registry URL")
    try:
        registry = Registry(_in_format(pipeline, "avro"))
        return _in_format(pipeline, registry.format_of(framed[-1])), values
    except ValueError as error:
        raise StreamgaugeError(f"cannot read {topic}: {error}") from None


def _start_of_a_partition(pipeline: PipelineSettings, topic: str) -> list[bytes]:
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


def _events(pipeline: PipelineSettings, values: list[bytes]) -> list[dict[str, Any]]:
    batch = Decoder(pipeline, timed=False).decode(Records(values, np.zeros(len(values), np.int64)))
    if not batch.usable.any():
        cause = batch.rejected[0].reason if batch.rejected else "there are no records to look at"
        raise StreamgaugeError(f"no event could be read: {cause}")
    return [parse_event(batch.documents[row]) for row in np.flatnonzero(batch.usable).tolist()]


def _period(pipeline: PipelineSettings, values: list[bytes]) -> str | None:
    """For a table, if the events have times of their own."""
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
