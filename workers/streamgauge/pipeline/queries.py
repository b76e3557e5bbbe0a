"""What every `[queries.*]` table has. Each kind adds its own settings in `engine/kinds/`."""

from enum import Enum
from typing import Annotated, ClassVar

from msgspec import Meta, Struct, field

from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.errors import Key

Paths = str | tuple[str, ...]
"""A field's path, or several that form a tuple."""

Scalar = bool | int | float | str

ONLY_A_DURATION = (
    'a duration, such as "10m": this kind has no window of events, because its window moves in '
    "steps of time"
)
TimeWindow = Annotated[str | None, Meta(extra={"quoted_form": ONLY_A_DURATION})]
"""The type of `window` for a kind that has no sketch for windows."""

WHERE_IN_SQL = "$where:"
_STEPS_A_WINDOW = 20


def paths(value: Paths | None) -> tuple[str, ...]:
    if value is None:
        return ()
    return (value,) if isinstance(value, str) else value


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the pipeline file."""


class Condition(Section, frozen=True, kw_only=True, omit_defaults=True):
    """The comparisons that one field must all meet."""

    eq: Scalar | None = None
    ne: Scalar | None = None
    gt: Scalar | None = None
    ge: Scalar | None = None
    lt: Scalar | None = None
    le: Scalar | None = None
    among: tuple[Scalar, ...] | None = field(default=None, name="in")

    @property
    def literals(self) -> list[Scalar]:
        named = (self.eq, self.ne, self.gt, self.ge, self.lt, self.le, *(self.among or ()))
        return [literal for literal in named if literal is not None]


class Threshold(Section, frozen=True, kw_only=True):
    """The lines of an alert, which fires while the estimate is above or below one."""

    above: float | None = None
    below: float | None = None
    min_events: int | None = None
    """Only in a table: a row of fewer events does not fire."""


class Figure(Enum):
    """What a column holds in a row."""

    INTEGER = "a 64-bit integer"
    EXACT = "a double"
    BOUNDED = "a double, with its bounds"
    ITEMS = "a list of items"
    NONE = "nothing: the kind cannot be a column"


class Query(Section, frozen=True, kw_only=True, tag_field="kind"):
    """The settings of one query. The properties read options that only some kinds have."""

    by: Paths | None = None
    where: dict[str, Scalar | Condition] | str = field(default_factory=dict)
    error: float = 0.02
    alert: Threshold | None = None
    max_groups: int = 100_000

    least_error: ClassVar[float] = 0.001
    reads_time: ClassVar[bool] = False
    """Whether its state depends on event times, even without a window."""
    has_window_sketch: ClassVar[bool] = False
    """Whether its aggregator answers for a `window` itself. If not, the engine keeps panes."""
    figure: ClassVar[Figure] = Figure.BOUNDED

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def by_paths(self) -> tuple[str, ...]:
        return paths(self.by)

    @property
    def value_paths(self) -> tuple[str, ...]:
        """The fields whose values this query tells apart."""
        return paths(getattr(self, "field", None))

    @property
    def number_path(self) -> str | None:
        """The field that this query reads as a number."""
        return None

    @property
    def taken_paths(self) -> tuple[str, ...]:
        """The fields that it takes from an event that meets `where`."""
        return (*self.value_paths, *paths(self.number_path), *self.by_paths)

    @property
    def conditions(self) -> dict[str, Condition]:
        """`where` by path. One in SQL is a computed field that must be true."""
        if isinstance(self.where, str):
            return {f"{WHERE_IN_SQL}{self.where}": Condition(eq=True)}
        return {
            path: wanted if isinstance(wanted, Condition) else Condition(eq=wanted)
            for path, wanted in self.where.items()
        }

    @property
    def all_paths(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.taken_paths, *self.conditions)))

    @property
    def window_setting(self) -> str | int | None:
        return getattr(self, "window", None)

    @property
    def window_ticks(self) -> int | None:
        """The window's length in milliseconds, or in events if `counts_events`."""
        window = self.window_setting
        return milliseconds(window) if isinstance(window, str) else window

    @property
    def window_in_steps(self) -> bool:
        """Whether it has a window that moves in steps, as a merge of panes."""
        return self.window_setting is not None and not self.has_window_sketch

    @property
    def step_ms(self) -> int | None:
        """For a time window, the length of a pane: a twentieth of it, rounded down."""
        window = self.window_setting
        return max(milliseconds(window) // _STEPS_A_WINDOW, 1) if isinstance(window, str) else None

    def window_start(self, now: int, span: int) -> int:
        """The first instant of the last `span` ms up to `now`. In steps, that of its first pane."""
        step = self.step_ms if self.window_in_steps else None
        return (now - span + 1) // (step or 1) * (step or 1)

    @property
    def half_life_ms(self) -> int | None:
        half_life = getattr(self, "half_life", None)
        return None if half_life is None else milliseconds(half_life)

    @property
    def decay_constant(self) -> float | None:
        return getattr(self, "decay", None)

    @property
    def counts_events(self) -> bool:
        """Whether age is measured in a group's own events rather than in time."""
        return isinstance(self.window_setting, int) or self.decay_constant is not None

    @property
    def follows_clock(self) -> bool:
        """Whether the answer moves with event time even when no event arrives for it."""
        return isinstance(self.window_setting, str) or self.half_life_ms is not None

    @property
    def forwards(self) -> bool:
        return getattr(self, "forward", False)

    @property
    def locality(self) -> tuple[str, tuple[str, ...]] | None:
        """The feature that needs equal values of some fields on one partition, and those fields."""
        if not self.counts_events:
            return None
        return "a window of events" if self.decay_constant is None else "decay", self.by_paths

    def validate(self, key: Key) -> None:
        """The kind's own rules, beyond those of every query. Raises SettingError under `key`."""
