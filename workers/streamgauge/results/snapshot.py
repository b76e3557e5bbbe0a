"""The message on the estimates topic."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache

from msgspec import UNSET, Struct, UnsetType

from streamgauge.engine.groups import group_label
from streamgauge.engine.kinds.aggregator import Item
from streamgauge.engine.warning import ResultWarning
from streamgauge.events.times.reader import EARLIEST
from streamgauge.events.times.texts import since_1970
from streamgauge.pipeline.queries import Query

SCHEMA_VERSION = 1
UNCERTAIN_RANKING = "uncertain_ranking"
"""The code of the warning that `items` may lack a value or be in the wrong order."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Snapshot(Struct, frozen=True, kw_only=True):
    """The answer to one query for one group."""

    schema: int = SCHEMA_VERSION
    pipeline: str
    query: str
    kind: str
    group: dict[str, str | None] | None
    estimate: float | None
    lower: float | None
    upper: float | None
    confidence: float
    window: str | int | None
    as_of: str | None
    events: int
    read: int
    warnings: tuple[ResultWarning, ...]
    items: tuple[Item, ...] | UnsetType = UNSET
    fraction: float | UnsetType = UNSET
    q: float | UnsetType = UNSET
    """Only for a quantile: which one it is."""
    since: str | UnsetType = UNSET
    """Only for a query that was added to a running pipeline: the event time of its start."""
    window_start: str | UnsetType = UNSET
    """Only for a window that moves in steps: the answer is for the events from this instant on."""

    @property
    def by_values(self) -> list[str | None]:
        return list((self.group or {}).values())

    @property
    def list_is_uncertain(self) -> bool:
        return any(warning.code == UNCERTAIN_RANKING for warning in self.warnings)

    @property
    def key(self) -> str:
        """The record's key: `editors`, or with groups `editors/["#en.wikipedia"]`."""
        return self.query if self.group is None else f"{self.query}/{group_label(self.by_values)}"


def largest_first(snapshot: Snapshot) -> tuple[bool, float, str]:
    """The key by which one query's groups are sorted."""
    return snapshot.estimate is None, -(snapshot.estimate or 0), snapshot.key


def window_start_of(query: Query, now: int | None, span: int | None = None) -> str | UnsetType:
    """A snapshot's `window_start`, for the whole window or its last `span` ms."""
    span = span or query.window_ticks
    if not query.window_in_steps or now is None or span is None:
        return UNSET
    return iso_time(max(query.window_start(now, span), EARLIEST))


def iso_time(milliseconds: int) -> str:
    moment = _EPOCH + timedelta(milliseconds=milliseconds)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@lru_cache(maxsize=64)
def instant_of(text: str) -> int:
    """A time as a snapshot or a row has it, in ms since 1970. Neighbours share theirs."""
    return since_1970(datetime.fromisoformat(text))


def time_of(snapshot: Snapshot) -> int:
    """Its `as_of` in ms since 1970; 0 if it has none."""
    return instant_of(snapshot.as_of) if snapshot.as_of else 0
