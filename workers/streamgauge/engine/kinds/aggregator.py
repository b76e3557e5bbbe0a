"""How the engine uses a query's sketch.

The engine applies filters and `where`, skips missing values, keeps late events out of time windows,
names and limits the groups, stores the sketch and merges partitions. An aggregator only makes the
sketch, feeds it and reads it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

from msgspec import Struct
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Floats, Hashes, Ints, Words
from streamgauge.engine.warning import ResultWarning
from streamgauge.events.batch import Batch
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.sketches import Estimates, Sketch, half_life_of
from streamgauge.sketches.numeric.window import DEFAULT_PERIOD

_GROUPED_PERIOD = 512
_BUSY_TIME_WINDOW = 10**8

Q = TypeVar("Q", bound=Query)
S = TypeVar("S", bound=Sketch)


class Origins(NamedTuple):
    """Where events stand in the input, which settles the order of those with one time."""

    partitions: Words
    offsets: Ints
    """They rise as Kafka's do, and may leave out its gaps."""

    def take(self, rows: Ints) -> "Origins":
        return Origins(self.partitions[rows], self.offsets[rows])


def picked(values: NDArray[Any], rows: Ints, every_row: Ints | None) -> NDArray[Any]:
    """Not to be changed: for `every_row` they are the batch's own, and no copy."""
    return values if rows is every_row else values.take(rows, axis=0)


@dataclass(frozen=True, slots=True)
class Events:
    """The events that one query takes from a batch, in log order. Never empty."""

    query: Query
    batch: Batch
    rows: Ints
    groups: Words | None
    ticks: Ints
    """Event time in ms or, if `query.counts_events`, the position in its group from 1, rising."""
    sources: Words
    """The input partition that each came from. Times are within `lateness` for each source only."""
    batch_origins: Origins | None = None
    every_row: Ints | None = None
    """As in `QueryInput`."""

    @property
    def origins(self) -> Origins:
        assert self.batch_origins is not None
        return self.batch_origins.take(self.rows)

    @property
    def hashes(self) -> Hashes:
        hashes = self.batch.column(*self.query.value_paths).hashes
        return picked(hashes, self.rows, self.every_row)

    @property
    def numbers(self) -> Floats:
        assert self.query.number_path is not None
        return picked(self.batch.column(self.query.number_path).numbers, self.rows, self.every_row)

    def texts(self, which: Ints) -> list[str | None]:
        """The values of some of them, by their indexes."""
        return self.batch.column(*self.query.value_paths).texts(self.rows[which])

    def regrouped(self, which: Ints, groups: Words) -> Self:
        """Some of them, by their indexes, in other groups."""
        rows, ticks, sources = self.rows[which], self.ticks[which], self.sources[which]
        return replace(self, rows=rows, groups=groups, ticks=ticks, sources=sources)


class Item(Struct, frozen=True):
    """One ranked value of an answer that lists items."""

    item: str
    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True, slots=True)
class Answer:
    """What a sketch says of some groups. Every sequence has one entry for each of them."""

    estimates: Estimates
    items: Sequence[tuple[Item, ...]] | None = None
    fractions: Floats | None = None
    warnings: Mapping[ResultWarning, Bools] = field(default_factory=dict)
    """Each warning, and the groups that it applies to."""


@dataclass(frozen=True, slots=True)
class Plan:
    """A query's method, memory and error, as `check` prints them."""

    method: str
    bytes_per_group: int
    """About the most that one group takes on one partition."""
    error: str


class Aggregator(ABC, Generic[Q, S]):
    """The way from one query's events to its sketch, and on to its answers. Holds no state."""

    needs_one_partition_per_value = False
    """Whether the method is right only while all events of a value are on one partition."""
    at_most_events = False
    """Whether the true answer cannot exceed the number of events, so that bounds stop there."""

    def __init__(self, query: Q, pipeline: PipelineSettings) -> None:
        self.query = query
        self.pipeline = pipeline

    @property
    def half_life(self) -> float | None:
        """In ticks: milliseconds for `half_life`, and events for `decay`."""
        decay = self.query.decay_constant
        return self.query.half_life_ms if decay is None else half_life_of(decay)

    @property
    def compaction_period(self) -> int:
        """Compacting a window seldom is faster for one group. With many, waiting costs more."""
        return _GROUPED_PERIOD if self.query.by_paths else DEFAULT_PERIOD

    @property
    def most_events(self) -> int:
        """The events in one window to plan memory for."""
        window = self.query.window_setting
        return window if isinstance(window, int) else _BUSY_TIME_WINDOW

    @abstractmethod
    def new_sketch(self) -> S: ...

    def add(self, sketch: S, events: Events) -> None:
        """By default its `values`, or else their hashes, with no regard to time."""
        values = self.values(events)
        cast(Any, sketch).add(events.hashes if values is None else values, events.groups)

    def values(self, events: Events) -> NDArray[Any] | None:
        """If `add` gives the sketch just one array and the groups, that array. It can then wait."""
        return None

    def answer(self, sketch: S, groups: Words, now: Ints, last: int | None) -> Answer:
        """Read a merged sketch, by default with `estimates`. A group that it lacks had no events.

        `now` is each group's clock, at or after its newest tick. A window holds the ticks in
        (now - last, now]; `last` is at most the query's window, and None without one.
        """
        query, read = self.query, cast(Any, sketch).estimates
        if query.window_setting is not None:
            return Answer(read(groups, now, last))
        decays = query.follows_clock or query.counts_events
        return Answer(read(groups, now) if decays else read(groups))

    @abstractmethod
    def plan(self) -> Plan: ...

    def accepts(self, numbers: Floats) -> Bools | None:
        """Which numbers are usable, for a sketch that cannot use every finite one."""
        return None

    def forwards(self, events: Events) -> Ints:
        """The rows to publish under `forward = true`."""
        return events.rows


def percent(half_width: float) -> str:
    return f"±{100 * half_width:.2g}%"
