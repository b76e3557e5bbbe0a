"""An expression over columns, a batch at a time. A row's result depends on that row alone.

Values reach DuckDB only as the columns of a table, never as SQL.
"""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from operator import length_hint
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Floats, Ints, ints_of
from streamgauge.events.columns import ValueColumn
from streamgauge.events.derived_columns import NumberColumn, boolean_column
from streamgauge.events.limits import MAX_VALUE_BYTES, VALUE_TOO_LONG
from streamgauge.expressions.database import SqlError, select
from streamgauge.expressions.expression import Expression
from streamgauge.expressions.limits import WORKING_BYTES
from streamgauge.expressions.terms import ELEMENT_TYPES, EXACT_IN_A_DOUBLE, Type

RESULT_TOO_LARGE = f"its result {VALUE_TOO_LONG}"
WORK_TOO_LARGE = f"it could take over the limit of {WORKING_BYTES // 2**20} MiB for one event"

_LARGEST_INTEGER = 2.0**64
_HARMLESS_GROWTH = 8
_BYTES_OF_ANY_ROW = 16

_Array = NDArray[Any]


class InputColumn(NamedTuple):
    """A field in the view that an expression takes it in."""

    values: _Array
    unusable: Bools | None = None
    cause: str = ""
    """What to say of the unusable rows."""
    texts: Callable[[Ints], list[str | None]] | None = None
    """Of a number, for the digits that its double has lost."""


class Evaluation:
    """One expression over one batch. `fail` is told the rows that fail, and why."""

    def __init__(
        self,
        expression: Expression,
        inputs: Sequence[InputColumn],
        events: Ints,
        fail: Callable[[Ints, str], None],
    ) -> None:
        """`events` has each row's event, in order."""
        self._expression = expression
        self._inputs = inputs
        self._events = events
        self._fail = fail
        self._usable = not any(one.unusable is not None and one.unusable.any() for one in inputs)
        self._numeric = expression.type in (Type.NUMBER, Type.BOOLEAN)
        self._large: dict[int, int] = {}
        """The results that are integers too large for a double, by row."""

    def column(self, rows: Ints, seed: int) -> ValueColumn:
        """The result for these rows. It is missing in the others."""
        count, type_ = len(self._events), self._expression.type
        values = np.full(count, np.nan) if self._numeric else np.full(count, None, object)
        for piece in self._pieces(rows):
            values[piece] = self._values(piece)
        if type_ is Type.BOOLEAN:
            return boolean_column(values, seed)
        if type_ is Type.NUMBER and not self._large:
            return NumberColumn(values, seed)
        listed = NumberColumn(values, seed).values if self._numeric else values.tolist()
        if type_ in ELEMENT_TYPES:
            listed = msgspec.json.decode(f"[{','.join([text or 'null' for text in listed])}]")
        for row, integer in self._large.items():
            listed[row] = integer
        return ValueColumn(listed, seed)

    def _pieces(self, rows: Ints) -> Iterator[Ints]:
        """Runs of whole events that fit in the working memory, which DuckDB does not limit."""
        growth, events = self._expression.term.growth, self._events[rows]
        if not len(rows):
            return
        if growth <= _HARMLESS_GROWTH and (events[1:] != events[:-1]).all():
            yield rows
            return
        texts = (_lengths(one.values[rows]) for one in self._inputs if one.values.dtype == object)
        costs = np.bincount(events, growth * sum(texts, np.full(len(rows), _BYTES_OF_ANY_ROW)))
        excessive = costs > WORKING_BYTES
        self._fail(rows[excessive[events]], WORK_TOO_LARGE)
        rows = rows[~excessive[events]]
        turns = (np.where(excessive, 0, costs).cumsum() // WORKING_BYTES)[self._events[rows]]
        yield from filter(len, np.split(rows, np.flatnonzero(np.diff(turns)) + 1))

    def _values(self, rows: Ints) -> _Array:
        values, failed = self._run(rows, {})
        for at, digits in self._with_large_integers(rows):
            values[at], failed[at] = self._run(rows[at], digits)
        if failed.any():
            values[failed] = np.nan if self._numeric else None
            for one in self._inputs:
                if one.unusable is not None:
                    self._fail(rows[failed & one.unusable[rows]], one.cause)
            self._fail(rows[failed], self._expression.cause)
        if not self._numeric:
            too_large = self._too_large(values, self._events[rows])
            self._fail(rows[too_large], RESULT_TOO_LARGE)
            values[too_large] = None
        return values

    def _run(self, rows: Ints, digits: dict[int, _Array]) -> tuple[_Array, Bools]:
        """`digits` replace the doubles of some inputs."""
        table: dict[str, _Array] = {} if self._inputs else {"row": rows}
        everything = len(rows) == len(self._events)
        for number, (values, unusable, _, _) in enumerate(self._inputs):
            table[f"v{number}"] = digits.get(number, values if everything else values[rows])
            if unusable is not None and not self._usable:
                table[f"f{number}"] = unusable[rows]
        result, failed = self._select(table, integers=digits.keys())
        if not self._numeric:
            return np.where(np.ma.getmaskarray(result), None, np.ma.getdata(result)), failed  # type: ignore[call-overload]
        numbers: Floats = np.ma.filled(result.astype(np.float64), np.nan)
        failed |= ~np.isfinite(numbers) & ~np.ma.getmaskarray(result)
        for row in rows.tolist() if self._large else ():
            self._large.pop(row, None)
        if len(large := np.flatnonzero((np.abs(numbers) >= EXACT_IN_A_DOUBLE) & ~failed)):
            part = {name: column[large] for name, column in table.items()}
            texts = self._select(part, integers=digits.keys(), digits=True)[0].tolist()
            found = zip(rows[large].tolist(), texts, strict=True)
            self._large |= {row: int(text) for row, text in found if text.lstrip("-").isdigit()}
        return numbers, failed

    def _select(self, table: dict[str, _Array], **options: Any) -> tuple[_Array, Bools]:
        """An error that no guard foresaw is narrowed down to its rows."""
        count = len(next(iter(table.values())))
        for catching in (False, True):
            sql = self._expression.statement(usable=self._usable, catching=catching, **options)
            try:
                values, *failed = select(sql, table)
            except SqlError:
                continue
            return values, np.array(failed[0]) if failed else np.zeros(count, np.bool_)
        if count == 1:
            return np.array([np.nan if self._numeric else None]), np.ones(1, np.bool_)
        halves = [
            self._select({name: column[start:end] for name, column in table.items()}, **options)
            for start, end in pairwise((0, count // 2, count))
        ]
        return np.ma.concatenate([one for one, _ in halves]), np.concatenate([f for _, f in halves])  # type: ignore[no-untyped-call]

    def _with_large_integers(self, rows: Ints) -> Iterator[tuple[Ints, dict[int, _Array]]]:
        """The rows with an integer that a double cannot hold, and the digits of all their integers.

        They come in groups that have their integers in the same inputs.
        """
        numbers = {n: one for n, one in enumerate(self._inputs) if one.texts is not None}
        sizes = [np.abs(one.values[rows]) for one in numbers.values()]
        large = [(size >= EXACT_IN_A_DOUBLE) & (size <= _LARGEST_INTEGER) for size in sizes]
        if not numbers or not len(at := np.flatnonzero(np.any(large, axis=0))):
            return
        picked = np.array([size[at] for size in sizes])
        fractional = (picked > np.floor(picked)) | (picked > _LARGEST_INTEGER)
        patterns, members = np.unique(fractional, axis=1, return_inverse=True)
        for index, pattern in enumerate(patterns.T):
            group = at[members.ravel() == index]
            whole = (entry for entry, no in zip(numbers.items(), pattern, strict=True) if not no)
            yield group, {number: _digits(one, rows[group]) for number, one in whole}

    @staticmethod
    def _too_large(texts: _Array, events: Ints) -> Bools:
        """The elements of one event share the limit."""
        sizes = _lengths(texts)
        doubtful = np.flatnonzero(np.bincount(events, sizes)[events] > MAX_VALUE_BYTES / 4)
        sizes[doubtful] = [len((text or "").encode()) for text in texts[doubtful]]
        too_large: Bools = np.bincount(events, sizes)[events] > MAX_VALUE_BYTES
        return too_large


def _lengths(texts: _Array) -> Ints:
    return ints_of(map(length_hint, texts.tolist()), len(texts))


def _digits(number: InputColumn, rows: Ints) -> _Array:
    assert number.texts is not None
    texts = zip(number.texts(rows), np.isnan(number.values[rows]).tolist(), strict=True)
    return np.array([None if missing else _integer(text or "") for text, missing in texts], object)


def _integer(text: str) -> str:
    return text if text.isdigit() else str(round(Decimal(text)))
