"""The rules that a pipeline must meet, beyond its types."""

import math
import re

from streamgauge.pipeline import limits
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.errors import Key, SettingError, quoted
from streamgauge.pipeline.field_rules import validate_fields
from streamgauge.pipeline.names import TopicNames
from streamgauge.pipeline.output_rules import validate_output
from streamgauge.pipeline.query_rules import validate_query
from streamgauge.pipeline.settings import (
    FirstSeenSettings,
    InputSettings,
    ListSettings,
    PipelineSettings,
)
from streamgauge.pipeline.table_rules import validate_table

_DIRECTIVES = set("aAwdbBmyYHIpMSfzZjUWcxXGuV%")


def validate_pipeline(pipeline: PipelineSettings) -> None:
    """Raises SettingError."""
    limits.require_name(("name",), pipeline.name)
    limits.require_range(("seed",), pipeline.seed, limits.SEED)
    _validate_input(pipeline.input, pipeline.topics)
    _validate_interval(pipeline.checkpoint.interval)
    if len(pipeline.filters) > limits.FILTERS:
        raise SettingError(("filters",), f"keep at most {limits.FILTERS} in one pipeline")
    if len(pipeline.queries) > limits.QUERIES:
        raise SettingError(("queries",), f"keep at most {limits.QUERIES} in one pipeline")
    for index, settings in enumerate(pipeline.filters):
        _validate_filter(("filters", index), settings)
    for name, query in pipeline.queries.items():
        limits.require_name(("queries", name), name)
        validate_query(("queries", name), query)
    _validate_tables(pipeline)
    validate_output(pipeline)
    _require_own_names(pipeline)
    validate_fields(pipeline)
    if not pipeline.all_queries and not any(settings.forward for settings in pipeline.filters):
        raise SettingError(
            ("queries",),
            "nothing is asked: add a [queries.NAME] or [tables.NAME] table, or `forward` a filter",
        )


def _validate_tables(pipeline: PipelineSettings) -> None:
    if len(pipeline.tables) > limits.TABLES:
        raise SettingError(("tables",), f"keep at most {limits.TABLES} in one pipeline")
    topics = pipeline.topics
    for name, table in pipeline.tables.items():
        key = ("tables", name)
        limits.require_name(key, name)
        if name in pipeline.queries:
            raise SettingError(key, f"a query is named {quoted(name)} too: rename one")
        validate_table(key, table)
        for topic in {topics.tables[name], topics.progress}.intersection(pipeline.input.topics):
            raise _reads_own_topic(topic)


def _reads_own_topic(topic: str) -> SettingError:
    problem = f"the pipeline writes to {quoted(topic)} itself: give the pipeline another name"
    return SettingError(("input", "topic"), problem)


def _validate_input(source: InputSettings, names: TopicNames) -> None:
    if not source.topics or len(set(source.topics)) < len(source.topics):
        raise SettingError(("input", "topic"), "list at least one topic, and each only once")
    for topic in source.topics:
        limits.require_topic(("input", "topic"), topic)
        if names.is_own(topic):
            raise _reads_own_topic(topic)
    limits.require_paths(("input", "time"), source.time)
    limits.require_paths(("input", "partition_by"), source.partition_by)
    limits.require_duration(("input", "lateness"), source.lateness, zero=True)
    limits.require_duration(("input", "max_future"), source.max_future, zero=True)
    if source.keyed and source.partition_by is None:
        raise SettingError(("input", "keyed"), "set `partition_by` to the field that is the key")
    if source.time is None and source.time_format is not None:
        raise SettingError(("input", "time_format"), "set `time` to the field that it describes")
    if source.time_format is not None:
        _require_time_format(source.time_format)
    if source.delimiter is not None and not re.fullmatch('[^\r\n"]', source.delimiter):
        raise SettingError(("input", "delimiter"), 'write one character, such as ";" or "\\t"')
    limits.require_range(("input", "header_line"), source.header_line, (1, 10_000))
    limits.require_timezone(("input", "timezone"), source.timezone)
    if source.encoding is not None:
        _require_encoding(source.encoding)


def _require_time_format(pattern: str) -> None:
    directives = set(re.findall("%(.?)", pattern, re.DOTALL))
    if not re.fullmatch("epoch_[mun]?s", pattern) and not (
        directives and directives <= _DIRECTIVES
    ):
        raise SettingError(
            ("input", "time_format"),
            f'{quoted(pattern)} is no time format: write a strptime pattern such as "%d/%m/%Y '
            '%H:%M", or one of epoch_s, epoch_ms, epoch_us and epoch_ns',
        )


def _require_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise SettingError(
            ("input", "encoding"),
            f'{quoted(name)} is no text encoding: use a name such as "utf-8" or "cp1252"',
        ) from None


def _validate_interval(interval: str) -> None:
    key = ("checkpoint", "interval")
    limits.require_duration(key, interval)
    if not limits.CHECKPOINT_MS[0] <= milliseconds(interval) <= limits.CHECKPOINT_MS[1]:
        raise SettingError(key, 'is out of range: choose from "10ms" to "1h"')


def _validate_filter(key: Key, settings: ListSettings | FirstSeenSettings) -> None:
    limits.require_name((*key, "name"), settings.name)
    limits.require_paths((*key, "field"), settings.field)
    limits.require_range((*key, "false_positive_rate"), settings.false_positive_rate, limits.RATE)
    limits.require_range((*key, "bits"), settings.bits, limits.BITS)
    limits.require_range((*key, "hashes"), settings.hashes, limits.HASHES)
    limits.require_range((*key, "capacity"), settings.capacity, limits.CAPACITY)
    if settings.capacity is not None and settings.bits is None:
        _require_room(key, settings.capacity, settings.false_positive_rate, settings.hashes)
    if isinstance(settings, FirstSeenSettings):
        limits.require_duration((*key, "ttl"), settings.ttl)
    elif settings.keys is not None and (settings.keys in ("", "-") or "\0" in settings.keys):
        raise SettingError((*key, "keys"), "name a file, or remove it and use `streamgauge filter`")
    elif settings.of_networks and len(settings.key_paths) > 1:
        raise SettingError((*key, "field"), 'match = "network" takes one field, with an address')


def _require_room(key: Key, keys: int, rate: float, hashes: int | None) -> None:
    hashes = hashes or round(-math.log2(rate))
    if -hashes * keys / math.log1p(-(rate ** (1 / hashes))) > limits.BITS[1]:
        raise SettingError(
            key,
            "would take more than 16 GiB: lower `capacity`, raise `false_positive_rate`, "
            "or leave out `hashes`",
        )


def _require_own_names(pipeline: PipelineSettings) -> None:
    names: set[str] = set()
    for index, settings in enumerate(pipeline.filters):
        key = ("filters", index, "name")
        if settings.name in names:
            raise SettingError(key, f"two filters are named {quoted(settings.name)}: rename one")
        names.add(settings.name)
        namesake = pipeline.queries.get(settings.name)
        if settings.forward and namesake is not None and namesake.forwards:
            raise SettingError(
                key, f"the query {quoted(settings.name)} forwards to the same topic: rename one"
            )
