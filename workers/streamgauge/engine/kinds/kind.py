"""What a kind of query defines: its settings and rules, its aggregator, and its true answer."""

from collections import Counter
from collections.abc import Mapping
from enum import Enum
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, cast

from msgspec.structs import replace

from streamgauge.engine.kinds.aggregator import Aggregator
from streamgauge.engine.kinds.stepped import SteppedWindow
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings


class Lookup(Enum):
    """A question that a merged sketch may answer besides its snapshot."""

    FREQUENCY = "a value's frequency"
    OVERLAP = "an overlap"
    EVENTS = "kept events"
    QUANTILE = "another quantile"


class QueryDraft(NamedTuple):
    """A query that `init` writes, in order of `rank`, if it can fill in the texts' `{roles}`."""

    rank: int
    name: str
    question: str
    options: Mapping[str, str | float]


class ExactEvents(NamedTuple):
    """All of one group's events within its window, for the true answer."""

    numbers: list[float]
    """Each event's number, or 1, times its decay. In order of time, partition and offset."""
    weight: float
    """How many events there are, after decay."""
    by_value: Mapping[str, float]
    """The sum of `numbers` for each different value."""

    @property
    def total(self) -> Fraction:
        """Without rounding, so that an exact answer can be compared to its last bit."""
        repeats = Counter(self.numbers).items()
        return sum((Fraction(number) * times for number, times in repeats), Fraction())


class Kind(Query, frozen=True, kw_only=True):
    """A kind of query. A subclass's tag is its name, and its fields are its settings."""

    aliases: ClassVar[str] = ""
    """Its names elsewhere, between spaces and with shell wildcards. Their refusal names it."""
    empty_answer: ClassVar[float | None] = 0.0
    """The estimate of a group whose events have all left the window."""
    null_without_events: ClassVar[bool] = False
    """Whether its estimate is 0 only for no events, which a row then shows as null."""
    keeps_events: ClassVar[bool] = False
    """Whether it reads entire events, and not only their fields."""
    lookups: ClassVar[tuple[Lookup, ...]] = ()
    drafts: ClassVar[tuple[QueryDraft, ...]] = ()

    @classmethod
    def tag(cls) -> str:
        return str(cls.__struct_config__.tag)

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        """The one that suits these settings."""
        raise NotImplementedError

    def exact(self, events: ExactEvents) -> float | None:
        """The true answer, for `scan --exact`."""
        raise NotImplementedError


class NumericKind(Kind, frozen=True, kw_only=True):
    """A kind of query about a numeric field."""

    field: str

    @property
    def value_paths(self) -> tuple[str, ...]:
        return ()

    @property
    def number_path(self) -> str:
        return self.field


class WindowedNumericKind(NumericKind, frozen=True, kw_only=True):
    """One that has a sketch for a sliding window."""

    window: str | int | None = None

    has_window_sketch = True


def kind_of(query: Query) -> Kind:
    """A pipeline holds its queries under the base class, because it lies below the kinds."""
    return cast(Kind, query)


def new_aggregator(query: Query, pipeline: PipelineSettings) -> Aggregator[Any, Any]:
    if query.window_in_steps:
        return SteppedWindow(query, new_aggregator(replace(query, window=None), pipeline))
    return kind_of(query).aggregator()(query, pipeline)
