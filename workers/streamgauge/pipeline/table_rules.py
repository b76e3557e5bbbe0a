"""The rules that every table must meet, beyond its types."""

import re

from streamgauge.pipeline import limits
from streamgauge.pipeline.errors import Key, SettingError, nearest, quoted, spelled
from streamgauge.pipeline.periods import MONTH, period_length, span_length
from streamgauge.pipeline.queries import Figure, Query
from streamgauge.pipeline.query_rules import require_threshold, validate_query
from streamgauge.pipeline.tables import (
    LEADING_FIELDS,
    TRAILING_FIELDS,
    Formula,
    TableSettings,
    field_name,
)

_COLUMN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,99}")
_OF_THE_TABLE = ("by", "window", "max_groups")
_OF_QUERIES = ("half_life", "decay", "forward")


def validate_table(key: Key, table: TableSettings) -> None:
    _validate_periods(key, table)
    limits.require_timezone((*key, "timezone"), table.timezone)
    limits.require_duration((*key, "early"), table.early)
    validate_query(key, table.selection)
    if not 1 <= len(table.columns) <= limits.COLUMNS:
        raise SettingError((*key, "columns"), f"list from 1 to {limits.COLUMNS} columns")
    for name, column in table.columns.items():
        column_key = (*key, "columns", name)
        if not _COLUMN_NAME.fullmatch(name):
            raise SettingError(
                column_key, "use 1 to 100 ASCII letters, digits and _, with no digit first"
            )
        if isinstance(column, Formula):
            _validate_formula(column_key, name, column, table)
        else:
            _validate_aggregate(column_key, column)
    _require_own_fields(key, table)


def _validate_periods(key: Key, table: TableSettings) -> None:
    try:
        period = period_length(table.every)
    except ValueError as error:
        raise SettingError((*key, "every"), f"{quoted(table.every)} will not do: {error}") from None
    if table.window is not None:
        panes, rest = divmod(_length((*key, "window"), table.window), period)
        if rest or table.window.endswith("mo") != (period == MONTH) or panes > limits.PANES:
            raise SettingError(
                (*key, "window"),
                f"must be from 1 to {limits.PANES:,} whole periods of {quoted(table.every)}",
            )
    if table.keep is not None and _length((*key, "keep"), table.keep) > limits.PERIODS * period:
        raise SettingError(
            (*key, "keep"),
            f"is over {limits.PERIODS:,} periods of {quoted(table.every)}: keep less, or add a "
            "table of longer periods for the older ones",
        )


def _length(key: Key, span: str) -> int:
    if not re.fullmatch("[1-9][0-9]{0,2} ?mo", span):
        limits.require_duration(key, span)
    return span_length(span)


def _validate_aggregate(key: Key, column: Query) -> None:
    if column.figure is Figure.NONE:
        raise SettingError((*key, "kind"), f"a {column.kind} cannot be a column: make it a query")
    unset = Query()
    for option in (*_OF_THE_TABLE, *_OF_QUERIES):
        value = getattr(column, option, None)
        if value is not False and value != getattr(unset, option, None):
            fix = "set it on the table" if option in _OF_THE_TABLE else "remove it, or use a query"
            raise SettingError((*key, option), f"is not an option of a column: {fix}")
    if column.locality is not None:
        raise SettingError(key, f"{column.locality[0]} cannot merge periods: remove it")
    validate_query(key, column)


def _validate_formula(key: Key, name: str, column: Formula, table: TableSettings) -> None:
    try:
        operands = column.operands
    except ValueError as error:
        raise SettingError((*key, "formula"), str(error)) from None
    names = list(table.columns)
    earlier = names[: names.index(name)]
    for operand in operands:
        if operand == name:
            problem = "which is this column itself"
        elif operand not in names:
            guess = nearest(operand, earlier)
            problem = "which is no column" + (f": did you mean {quoted(guess)}?" if guess else "")
        elif operand not in earlier:
            problem = "which is a later column: move that up"
        elif operand in table.aggregates and table.aggregates[operand].figure is Figure.ITEMS:
            problem = "which is a list and no number"
        else:
            continue
        raise SettingError((*key, "formula"), f"uses {quoted(operand)}, {problem}")
    if column.alert is not None:
        require_threshold((*key, "alert"), column.alert)


def _require_own_fields(key: Key, table: TableSettings) -> None:
    """Names that differ only in case clash too, as they would in most databases."""
    owners = dict.fromkeys((*LEADING_FIELDS, *TRAILING_FIELDS), "a field of every row")
    claims = [((*key, "by"), field_name(path), f"by {quoted(path)}") for path in table.by_paths]
    for column in table.columns:
        owner = spelled(("columns", column))
        claims += [((*key, "columns", column), name, owner) for name in table.fields_of(column)]
    for claim, name, owner in claims:
        if not name:
            raise SettingError(claim, "has no letter or digit to name it by: use [fields]")
        if name.lower() in owners:
            raise SettingError(
                claim,
                f"its field {quoted(name)} clashes with {owners[name.lower()]}: rename the column, "
                "or give the `by` field another name under [fields]",
            )
        owners[name.lower()] = owner
