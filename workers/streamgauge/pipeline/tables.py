"""What a `[tables.*]` table has, and the fields of its rows."""

import re
from functools import cached_property

from msgspec import field
from msgspec.structs import replace

from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.formulas import names_in, parse_formula
from streamgauge.pipeline.periods import DAY, period_length, span_length
from streamgauge.pipeline.queries import (
    Condition,
    Figure,
    Paths,
    Query,
    Scalar,
    Section,
    Threshold,
    paths,
)

FORMULA = "formula"
LEADING_FIELDS = ("row_key", "period_start", "period_end")
TRAILING_FIELDS = ("period_closed", "row_version", "row_warnings")
_PERIODS_KEPT = 400


class Formula(Section, frozen=True, kw_only=True, tag_field="kind", tag=FORMULA):
    """A column that is computed from earlier ones. It needs no `kind`."""

    formula: str
    alert: Threshold | None = None

    @property
    def kind(self) -> str:
        return FORMULA

    @property
    def operands(self) -> list[str]:
        return names_in(parse_formula(self.formula))


class TableSettings(Section, frozen=True, kw_only=True, dict=True):
    """A row for each period and group, with a figure for each column."""

    every: str
    columns: dict[str, Query | Formula]
    window: str | None = None
    timezone: str = "UTC"
    by: Paths | None = None
    where: dict[str, Scalar | Condition] | str = field(default_factory=dict)
    keep: str | None = None
    early: str | None = None
    max_groups: int = 100_000

    @property
    def by_paths(self) -> tuple[str, ...]:
        return paths(self.by)

    @property
    def period_ms(self) -> int:
        return period_length(self.every)

    @property
    def panes(self) -> int:
        """How many periods a row covers."""
        return 1 if self.window is None else span_length(self.window) // self.period_ms

    @property
    def keep_ms(self) -> int:
        if self.keep is None:
            return max(DAY, _PERIODS_KEPT * self.period_ms)
        return span_length(self.keep)

    @property
    def early_ms(self) -> int | None:
        return None if self.early is None else milliseconds(self.early)

    @property
    def has_alerts(self) -> bool:
        return any(column.alert for column in self.columns.values())

    @cached_property
    def selection(self) -> Query:
        """Which events make a row, and in which group."""
        return Query(by=self.by, where=self.where, max_groups=self.max_groups)

    @cached_property
    def aggregates(self) -> dict[str, Query]:
        """The columns that are no formulas."""
        return {name: one for name, one in self.columns.items() if isinstance(one, Query)}

    @cached_property
    def figures(self) -> dict[str, Figure]:
        found: dict[str, Figure] = {}
        for name, column in self.columns.items():
            if isinstance(column, Formula):
                inexact = Figure.BOUNDED in map(found.get, column.operands)
                found[name] = Figure.BOUNDED if inexact else Figure.EXACT
            else:
                found[name] = column.figure
        return found

    def fields_of(self, column: str) -> tuple[str, ...]:
        """A column's fields in a row: itself, and its bounds if it can be inexact."""
        bounded = self.figures[column] is Figure.BOUNDED
        return (column, f"{column}_lower", f"{column}_upper") if bounded else (column,)

    def row_fields(self, by: tuple[str, ...] | None = None) -> list[str]:
        """In order, for rows with all of the table's `by` fields or with these."""
        groups = map(field_name, self.by_paths if by is None else by)
        figures = (name for column in self.columns for name in self.fields_of(column))
        return [*LEADING_FIELDS, *groups, *figures, *TRAILING_FIELDS]


class AlertSteps(TableSettings, frozen=True, kw_only=True, dict=True):
    """The table whose rows are a query's window at each step of time. Its column is `estimate`."""

    @classmethod
    def of(cls, query: Query) -> "AlertSteps":
        assert query.step_ms and query.window_ticks
        return cls(
            every=f"{query.step_ms}ms",
            window=f"{query.window_ticks // query.step_ms * query.step_ms}ms",
            by=query.by,
            where=query.where,
            max_groups=query.max_groups,
            columns={"estimate": replace(query, window=None, by=None, where={}, alert=None)},
        )

    @property
    def period_ms(self) -> int:
        """Any length: the steps follow no calendar."""
        return milliseconds(self.every)


def field_name(path: str) -> str:
    """A `by` field's name in a row: `geo.city` is `geo_city`, and `tags[*]` is `tags`."""
    return "_".join(re.findall(r"\w+", path))
