"""The pipeline file as frozen structs."""

from functools import cached_property
from typing import Literal

from msgspec import field

from streamgauge.pipeline.errors import Key, find_named
from streamgauge.pipeline.fields import EACH, FieldGraph
from streamgauge.pipeline.names import TopicNames
from streamgauge.pipeline.queries import Paths, Query, Scalar, Section, paths
from streamgauge.pipeline.tables import AlertSteps, TableSettings


class InputSettings(Section, frozen=True, kw_only=True):
    """Where events come from and how to read them."""

    topic: Paths
    format: Literal[
        "json", "connect_json", "json_schema", "avro", "protobuf", "access_log", "logfmt", "text"
    ] = "json"
    time: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    lateness: str = "1m"
    max_future: str = "1h"
    partition_by: Paths | None = None
    keyed: bool = False
    missing: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_line: int | None = None
    array: str | None = None

    @property
    def topics(self) -> tuple[str, ...]:
        return paths(self.topic)

    @property
    def key_paths(self) -> tuple[str, ...]:
        return paths(self.partition_by)


class FilterSettings(Section, frozen=True, kw_only=True, tag_field="kind"):
    """What every kind of filter takes."""

    name: str
    field: Paths
    false_positive_rate: float = 0.001
    bits: int | None = None
    hashes: int | None = None
    forward: bool = False

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def key_paths(self) -> tuple[str, ...]:
        return paths(self.field)


class ListSettings(FilterSettings, frozen=True, kw_only=True):
    """A filter over a list of keys: a file, or a list built by `streamgauge filter`."""

    keys: str | None = None
    capacity: int | None = None
    exact: bool = False
    match: Literal["text", "network"] | None = None

    @property
    def of_networks(self) -> bool:
        return self.match == "network"

    @property
    def keeps_members(self) -> bool:
        """Whether the keys are kept in full beside a Bloom filter. Networks are exact as it is."""
        return self.exact and not self.of_networks


class AllowSettings(ListSettings, frozen=True, kw_only=True, tag="allow"):
    """A filter that passes the events whose key is on the list."""


class DenySettings(ListSettings, frozen=True, kw_only=True, tag="deny"):
    """A filter that drops the events whose key is on the list."""


class FirstSeenSettings(FilterSettings, frozen=True, kw_only=True, tag="first_seen"):
    """A filter that passes only the first event of each key."""

    capacity: int
    ttl: str | None = None


class CheckpointSettings(Section, frozen=True, kw_only=True):
    """How often a worker commits."""

    interval: str = "1s"


class OutputSettings(Section, frozen=True, kw_only=True):
    """The topics of the tables' rows. `partitions` holds when one is created."""

    partitions: int = 1
    format: Literal["json", "connect_json", "avro"] = "json"


class RedisSettings(Section, frozen=True, kw_only=True):
    """Where checkpoints and key lists are kept."""

    url: str | None = None


class PipelineSettings(Section, frozen=True, kw_only=True, dict=True):
    """A whole pipeline file."""

    name: str
    input: InputSettings
    fields: dict[str, str] = field(default_factory=dict)
    filters: tuple[AllowSettings | DenySettings | FirstSeenSettings, ...] = ()
    queries: dict[str, Query] = field(default_factory=dict)
    tables: dict[str, TableSettings] = field(default_factory=dict)
    output: OutputSettings = OutputSettings()
    seed: int = 9001
    delivery: Literal["at_least_once", "exactly_once"] = "at_least_once"
    checkpoint: CheckpointSettings = CheckpointSettings()
    kafka: dict[str, Scalar] = field(default_factory=dict)
    topic_settings: dict[str, int] = field(default_factory=dict, name="topics")
    redis: RedisSettings = RedisSettings()
    schema_registry: dict[str, Scalar] = field(default_factory=dict)

    def query_named(self, name: str) -> Query:
        return find_named("query", name, self.queries)

    def table_named(self, name: str) -> TableSettings:
        return find_named("table", name, self.tables)

    def filter_named(self, name: str) -> FilterSettings:
        return find_named("filter", name, {settings.name: settings for settings in self.filters})

    @property
    def repartitions(self) -> bool:
        """Whether workers pass events through the repartition topic."""
        return self.input.partition_by is not None and not self.input.keyed

    @cached_property
    def topics(self) -> TopicNames:
        forwarders = [settings.name for settings in self.filters if settings.forward]
        forwarders += [name for name, query in self.queries.items() if query.forwards]
        return TopicNames(self.name, self.input.topics, forwarders, self.tables, self.repartitions)

    @cached_property
    def stepped_alerts(self) -> dict[str, str]:
        """The queries whose alerts are judged in steps, each with the name of its table of them."""
        alerting = (name for name, one in self.queries.items() if one.alert and one.step_ms)
        return {name: f"{name}.alert" for name in alerting}

    @cached_property
    def stored_tables(self) -> dict[str, TableSettings]:
        """The file's tables, and those of the alerts' steps."""
        steps = {table: AlertSteps.of(self.queries[q]) for q, table in self.stepped_alerts.items()}
        return {**self.tables, **steps}

    @cached_property
    def all_queries(self) -> dict[Key, Query]:
        """By their keys: the queries, and each table's selection and columns."""
        found: dict[Key, Query] = {("queries", name): one for name, one in self.queries.items()}
        for name, table in self.tables.items():
            found["tables", name] = table.selection
            found |= {("tables", name, "columns", n): one for n, one in table.aggregates.items()}
        return found

    @cached_property
    def graph(self) -> FieldGraph:
        conditions: dict[str, tuple[Key, str]] = {}
        for key, query in self.all_queries.items():
            if isinstance(query.where, str):
                (path,) = query.conditions
                conditions.setdefault(path, ((*key, "where"), query.where))
        return FieldGraph(self.fields, conditions)

    @cached_property
    def all_paths(self) -> tuple[str, ...]:
        """Every field that a filter, query, table or partitioning names. The time is apart."""
        named = list(self.input.key_paths)
        for settings in self.filters:
            named += settings.key_paths
        for query in self.all_queries.values():
            named += query.all_paths
        return tuple(dict.fromkeys(named))

    @cached_property
    def expanding_paths(self) -> frozenset[str]:
        """The event's fields that are arrays under `[*]`, or that such arrays are computed from."""
        graph = self.graph
        arrays = (array for path in graph.closure(self.all_paths) for array in graph.arrays(path))
        return frozenset(path.partition(EACH)[0] for path in graph.event_paths(arrays))
