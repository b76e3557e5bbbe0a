"""A field as an expression takes it: converted by the rules that hold for any other use."""

import math
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints
from streamgauge.events.columns import ValueColumn
from streamgauge.events.times.reader import TimeReader
from streamgauge.events.values import quoted
from streamgauge.expressions.expression import View
from streamgauge.expressions.terms import EXACT_IN_A_DOUBLE
from streamgauge.pipeline.settings import InputSettings

_LARGEST_INTEGER = 2.0**64

_Array = NDArray[Any]


class InputColumn(NamedTuple):
    """A field in the view that an expression takes it in."""

    values: _Array
    unusable: Bools | None = None
    cause: str = ""
    """What to say of the unusable rows."""
    texts: Callable[[Ints], list[str | None]] | None = None
    """Of a number, for the digits that its double has lost."""


def input_column(column: ValueColumn, path: str, view: View, source: InputSettings) -> InputColumn:
    cause = f"the field {quoted(path)} is not {view.value}"
    match view:
        case View.NUMBER:
            return InputColumn(column.numbers, column.not_numbers, cause, column.texts)
        case View.BOOLEAN:
            return InputColumn(column.truths, column.present & np.isnan(column.truths), cause)
        case View.TIME:
            time_format = source.time_format if path == source.time else None
            times = TimeReader(time_format, source.timezone).read_or_nan(column)
            return InputColumn(times, column.unusable_among(np.isnan(times)), cause)
        case View.PRESENCE:
            return InputColumn(np.where(column.present, 1.0, np.nan))
    return InputColumn(np.fromiter(column.all_texts, object, len(column.present)))


def by_exact_integers(
    inputs: Sequence[InputColumn], rows: Ints
) -> Iterator[tuple[Ints | slice, dict[int, _Array]]]:
    """Groups among the rows, each with the digits that replace the doubles of some inputs.

    A row that has an integer too large for a double gives all of its integers as digits.
    """
    numbers = {number: one for number, one in enumerate(inputs) if one.texts is not None}
    sizes = np.abs([one.values[rows] for one in numbers.values()]).reshape(-1, len(rows))
    large = ((sizes >= EXACT_IN_A_DOUBLE) & (sizes <= _LARGEST_INTEGER)).any(axis=0)
    if not large.any():
        yield slice(None), {}
        return
    as_digits = large & ~((sizes > np.floor(sizes)) | (sizes > _LARGEST_INTEGER))
    waiting = np.arange(len(rows))
    while len(waiting):
        pattern = as_digits[:, waiting[0]]
        alike = (as_digits[:, waiting] == pattern[:, None]).all(axis=0)
        group, waiting = waiting[alike], waiting[~alike]
        chosen = compress(numbers.items(), pattern)
        yield group, {number: _digits(one, rows[group]) for number, one in chosen}


def _digits(number: InputColumn, rows: Ints) -> _Array:
    assert number.texts is not None
    return np.array(list(map(_integer, number.values[rows].tolist(), number.texts(rows))), object)


def _integer(double: float, text: str | None) -> str | None:
    if text is None or math.isnan(double):
        return None
    return str(round(double if abs(double) < EXACT_IN_A_DOUBLE else Decimal(text)))
