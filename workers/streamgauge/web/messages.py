"""What the API takes and gives. schemas/openapi.json is generated from these types."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from streamgauge.client.answers import SampledEvent
from streamgauge.engine.warning import ResultWarning
from streamgauge.results.alerts import Alert, ThresholdLine
from streamgauge.results.history import HistoryPoint
from streamgauge.results.merging import FilterState
from streamgauge.results.snapshot import Snapshot
from streamgauge.results.tables.rows import Row
from streamgauge.results.watermark import Hold

LARGEST_PAGE = 1_000

_VALUES = "The value itself or, for several fields or null, a JSON array."
Group = Annotated[str, Meta(description=f"One group. {_VALUES}")]
Last = Annotated[str, Meta(description="A span within the window: `10m`, or a number of events.")]
Quantile = Annotated[
    float,
    Meta(
        description="For a `quantile` query: another quantile than its own, such as 0.99.",
        # The kind checks the range itself, and gives a better message.
        extra_json_schema={"minimum": 0, "maximum": 1},
    ),
]
Limit = Annotated[int, Meta(ge=1, le=LARGEST_PAGE, description="The most to put on a page.")]
Cursor = Annotated[str, Meta(description="`next` of the page before.")]
_TIME = "An ISO date or time, by default in the table's zone, or a span back such as `7d`."
Start = Annotated[str, Meta(description=f"The rows of periods that end after this. {_TIME}")]
End = Annotated[str, Meta(description=f"The rows of periods that start before this. {_TIME}")]
Every = Annotated[str, Meta(description="Merge periods into longer ones, such as `1d`, or `all`.")]
Labels = dict[str, str | None] | None


class Parameters(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A query string. Only a parameter that is a list may be repeated."""

    @property
    def merges(self) -> bool:
        """Whether these ask a listing for more than the snapshots or rows as they are sent."""
        return False


class InGroup(Parameters, frozen=True, kw_only=True):
    """The parameters of a question about one group."""

    group: Group | None = None


class Paging(Parameters, frozen=True, kw_only=True):
    """The parameters that choose a page."""

    limit: Limit = 100
    cursor: Cursor | None = None


class EventsWanted(Paging, frozen=True, kw_only=True):
    """The parameters of a page of a sample's events."""

    group: Group | None = None


class SnapshotsWanted(EventsWanted, frozen=True, kw_only=True):
    """The parameters of a page of snapshots."""

    last: Last | None = None
    q: Quantile | None = None
    order: Annotated[Literal["desc", "asc"], Meta(description="By estimate.")] = "desc"

    @property
    def merges(self) -> bool:
        return self.last is not None or self.q is not None


class FrequencyWanted(InGroup, frozen=True, kw_only=True):
    """The parameters of a value's frequency."""

    value: Annotated[str, Meta(description=_VALUES)]
    last: Last | None = None


class OverlapWanted(Parameters, frozen=True, kw_only=True):
    """The parameters of an overlap of groups."""

    group: Annotated[list[str], Meta(min_length=2, max_length=100, description="Once a group.")]
    last: Last | None = None


class KeyWanted(Parameters, frozen=True, kw_only=True):
    """The parameters of a look-up in a filter."""

    key: Annotated[str, Meta(description=_VALUES)]


class RowsWanted(Paging, frozen=True, kw_only=True):
    """The parameters of a page of a table's rows."""

    start: Start | None = field(default=None, name="from")
    end: End | None = field(default=None, name="to")
    every: Every | None = None
    by: Annotated[
        list[str], Meta(description="Merge groups, keeping these fields. Repeat it, or use commas.")
    ] = []
    total: Annotated[bool, Meta(description="Merge all groups.")] = False
    group: Group | None = None

    @property
    def merges(self) -> bool:
        return self.every is not None or bool(self.by) or self.total


class Problem(Struct, frozen=True):
    """The body of every 4xx and 5xx answer under /v1."""

    error: str


class SnapshotPage(Struct, frozen=True):
    """A page of snapshots, ranked by estimate."""

    snapshots: list[Snapshot]
    next: str | None


class RowPage(Struct, frozen=True):
    """A page of a table's rows, as on its topic, in order of period and then of key."""

    rows: list[Row]
    next: str | None


class AlertPage(Struct, frozen=True):
    """A page of the alerts that are firing, and the latest messages, newest first."""

    firing: list[Alert]
    next: str | None
    recent: list[Alert]


class Bounded(Struct, frozen=True):
    """An estimate with its bounds."""

    estimate: float
    lower: float
    upper: float
    confidence: float


class LookupAnswer(Struct, frozen=True, kw_only=True):
    """What every answer from a merged sketch begins with."""

    query: str
    as_of: str | None
    read: int
    warnings: tuple[ResultWarning, ...]


class Frequency(LookupAnswer, frozen=True, kw_only=True):
    """One value's count or weight under a `top` query, whether it is listed or not."""

    group: Labels
    value: str
    frequency: Bounded
    window_start: str | UnsetType = UNSET


class GroupOverlap(LookupAnswer, frozen=True, kw_only=True):
    """The different values in any of the groups and, for two groups, in both."""

    groups: list[Labels]
    window: str | int | None
    union: Bounded
    intersection: Bounded | None


class EventPage(LookupAnswer, frozen=True, kw_only=True):
    """A sample's events, oldest first."""

    group: Labels
    fraction: float
    events: list[SampledEvent]
    next: str | None


class Series(Struct, frozen=True):
    """A group's recent answers. Empty unless it is among its query's largest."""

    points: list[HistoryPoint]


class QueryStatus(Struct, frozen=True):
    """A query, and how many of its groups have a snapshot and a firing alert."""

    name: str
    kind: str
    fields: tuple[str, ...]
    by: tuple[str, ...]
    window: str | int | None
    half_life: str | None
    q: float | None
    alert: ThresholdLine
    groups: int
    firing: int


class ColumnStatus(Struct, frozen=True):
    """A table's column, and how many groups its alert is firing for. A standby does not know."""

    name: str
    kind: str
    figure: Annotated[
        str,
        Meta(description="`integer`, `exact`, `bounded` (with `_lower` and `_upper`) or `items`."),
    ]
    fields: tuple[str, ...]
    q: float | None
    formula: str | None
    alert: ThresholdLine
    firing: int | None


class TableStatus(Struct, frozen=True):
    """A table's settings, how far its rows have been sent, and the events that it lacks."""

    name: str
    every: str
    window: str | None
    timezone: str
    period_ms: Annotated[int, Meta(description="A month counts as 31 days.")]
    keep_ms: int
    by: tuple[str, ...]
    columns: list[ColumnStatus]
    row_fields: list[str]
    closed_until: Annotated[str | None, Meta(description="Rows that end by this have been sent.")]
    horizon: Annotated[str | None, Meta(description="Periods before this have left `keep`.")]
    lost_events: Annotated[int | None, Meta(description="Their period had left `keep`.")]
    refused_events: Annotated[int | None, Meta(description="Their period had `max_groups`.")]


class WatermarkStatus(Struct, frozen=True):
    """The watermark, if there is one yet, and the partition that holds it, if one does."""

    time: str | None
    topic: str | None
    partition: int | None
    reason: Hold


class PartitionStatus(Struct, frozen=True):
    """What a partition's agent last reported. Null where it never has."""

    topic: str
    partition: int
    read: int | None
    lag: int | None
    silence_seconds: float | None
    open_transaction: bool | None


class Status(Struct, frozen=True):
    """The pipeline as this publisher sees it."""

    pipeline: str
    active: bool
    at: Annotated[int, Meta(description="Wall time, in milliseconds since 1970.")]
    as_of: str | None
    read: int
    obstacles: list[str]
    warnings: tuple[ResultWarning, ...]
    watermark: WatermarkStatus
    queries: list[QueryStatus]
    tables: list[TableStatus]
    filters: list[FilterState]
    partitions: list[PartitionStatus]
