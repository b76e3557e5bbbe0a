"""An expression over columns, a batch at a time. A row's result depends on that row alone.

Values reach DuckDB only as the columns of a table, never as SQL.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from operator import length_hint
from types import NoneType
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints, ints_of
from streamgauge.events.columns import ValueColumn
from streamgauge.events.derived_columns import NumberColumn, boolean_column
from streamgauge.events.input_columns import InputColumn, by_exact_integers
from streamgauge.events.limits import MAX_VALUE_BYTES, VALUE_TOO_LONG
from streamgauge.expressions.database import SqlError, select
from streamgauge.expressions.limits import WORKING_BYTES
from streamgauge.expressions.terms import ELEMENT_TYPES, EXACT_IN_A_DOUBLE, Type
from streamgauge.pipeline.fields import Computed

RESULT_TOO_LARGE = f"its result {VALUE_TOO_LONG}"
WORK_TOO_LARGE = f"it could take over the limit of {WORKING_BYTES // 2**20} MiB for one event"

_SMALL_GROWTH = 8
"""Up to here, the limit on a batch of records is limit enough."""
_BYTES_OF_ANY_ROW = 16

_Array = NDArray[Any]


class _Selected(NamedTuple):
    values: _Array
    failed: Bools
    sizes: Ints
    """Of texts, in bytes; -1 for NULL."""


class Evaluation:
    """One expression over one batch. `fail` is told the events that fail, and why."""

    def __init__(
        self,
        computed: Computed,
        inputs: Sequence[InputColumn],
        events: Ints,
        fail: Callable[[Ints, str], None],
    ) -> None:
        """`events` has each row's event, in order."""
        self._expression = computed.expression
        self._may_be_large = bool(computed.arrays) or self._expression.term.growth > _SMALL_GROWTH
        self._inputs = inputs
        self._events = events
        self._fail = fail
        self._usable = not any(one.unusable is not None and one.unusable.any() for one in inputs)
        self._numeric = self._expression.type in (Type.NUMBER, Type.BOOLEAN)
        self._missing = np.array([np.nan if self._numeric else None])
        self._large: dict[int, int] = {}
        """The results that are integers too large for a double, by row."""
        self._given = 0
        """How many rows have a text."""

    def column(self, rows: Ints, seed: int) -> ValueColumn:
        """The result for these rows. It is missing in the others."""
        type_, values = self._expression.type, self._missing.repeat(len(self._events))
        for piece in filter(len, self._pieces(rows) if self._may_be_large else [rows]):
            values[piece] = self._values(piece)
        if type_ is Type.BOOLEAN:
            return boolean_column(values, seed)
        if type_ in ELEMENT_TYPES:
            lists = ",".join([text or "null" for text in values.tolist()])
            return ValueColumn(msgspec.json.decode(f"[{lists}]"), seed)
        if type_ is not Type.NUMBER:
            return ValueColumn(
                values.tolist(), seed, {str} if self._given == len(values) else {str, NoneType}
            )
        numbers = NumberColumn(values, seed)
        if not self._large:
            return numbers
        return ValueColumn(list(map(self._large.get, range(len(values)), numbers.values)), seed)

    def _pieces(self, rows: Ints) -> list[Ints]:
        """Runs of whole events that fit in the working memory, which DuckDB does not limit."""
        events = self._events[rows]
        texts = (_lengths(one.values[rows]) for one in self._inputs if one.values.dtype == object)
        sizes = sum(texts, np.full(len(rows), _BYTES_OF_ANY_ROW))
        costs = np.bincount(events, self._expression.term.growth * sizes)
        excessive = costs > WORKING_BYTES
        self._fail(np.flatnonzero(excessive), WORK_TOO_LARGE)
        rows = rows[~excessive[events]]
        turns = (np.where(excessive, 0, costs).cumsum() // WORKING_BYTES)[self._events[rows]]
        return np.split(rows, np.flatnonzero(np.diff(turns)) + 1)

    def _values(self, rows: Ints) -> _Array:
        count, events = len(rows), self._events[rows]
        values, failed = self._missing.repeat(count), np.zeros(count, np.bool_)
        sizes = np.zeros(count, np.int64)
        for at, digits in by_exact_integers(self._inputs, rows):
            values[at], failed[at], sizes[at] = self._run(rows[at], digits)
        for one in self._inputs:
            if one.unusable is not None:
                self._fail(events[failed & one.unusable[rows]], one.cause)
        self._fail(events[failed], self._expression.cause)
        # The elements of one event share the limit.
        too_large = np.bincount(events, np.maximum(sizes, 0) * ~failed) > MAX_VALUE_BYTES
        self._fail(np.flatnonzero(too_large), RESULT_TOO_LARGE)
        lost = failed | too_large[events]
        values[lost] = self._missing
        self._given += int(np.count_nonzero(~lost & (sizes >= 0)))
        return values

    def _run(self, rows: Ints, digits: dict[int, _Array]) -> _Selected:
        """`digits` replace the doubles of some inputs."""
        table: dict[str, _Array] = {} if self._inputs else {"row": rows}
        everything = len(rows) == len(self._events)
        for number, (values, unusable, _, _) in enumerate(self._inputs):
            table[f"v{number}"] = digits.get(number, values if everything else values[rows])
            if unusable is not None and not self._usable:
                table[f"f{number}"] = unusable[rows]
        found = self._select(table, integers=digits.keys())
        if self._expression.type is Type.NUMBER:
            large = np.flatnonzero((np.abs(found.values) >= EXACT_IN_A_DOUBLE) & ~found.failed)
            if len(large):
                part = {name: column[large] for name, column in table.items()}
                texts = self._select(part, integers=digits.keys(), digits=True).values.tolist()
                pairs = zip(rows[large].tolist(), texts, strict=True)
                self._large |= {row: int(text) for row, text in pairs if text.lstrip("-").isdigit()}
        return found

    def _select(self, table: dict[str, _Array], **options: Any) -> _Selected:
        """An error that no guard foresaw is narrowed down to its rows."""
        for catching in (False, True):
            with suppress(SqlError):
                sql = self._expression.statement(usable=self._usable, catching=catching, **options)
                return _selected(*select(sql, table))
        count = len(next(iter(table.values())))
        if count == 1:
            return _Selected(self._missing, np.ones(1, np.bool_), np.zeros(1, np.int64))
        halves = (
            self._select({name: column[start:end] for name, column in table.items()}, **options)
            for start, end in pairwise((0, count // 2, count))
        )
        return _Selected(*map(np.concatenate, zip(*halves, strict=True)))


def _selected(result: _Array, failed: _Array, sizes: _Array | None = None) -> _Selected:
    null, values = np.ma.getmaskarray(result), np.ma.getdata(result)
    if sizes is not None:
        values[null] = None
        return _Selected(values, failed, sizes)
    numbers = np.where(null, np.nan, values)
    not_finite = ~(null | np.isfinite(numbers))
    return _Selected(numbers, failed | not_finite, np.zeros(len(null), np.int64))


def _lengths(texts: _Array) -> Ints:
    return ints_of(map(length_hint, texts.tolist()), len(texts))
