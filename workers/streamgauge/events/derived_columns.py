"""Columns that are made from other columns or from arrays, with no Python object for each row."""

from functools import cached_property
from typing import Any

import numpy as np

from streamgauge.arrays import Bools, Floats, Hashes, Ints
from streamgauge.events.columns import ValueColumn


class IndexedColumn(ValueColumn):
    """Some rows of another column, each any number of times."""

    def __init__(self, source: ValueColumn, rows: Ints) -> None:
        self._seed = source.seed
        self._indexed = source, rows

    @cached_property
    def values(self) -> list[Any]:
        source, rows = self._indexed
        return source.values_of(rows)

    @cached_property
    def all_texts(self) -> list[Any]:
        return self.texts(np.arange(len(self.present)))

    @cached_property
    def present(self) -> Bools:
        return self._indexed[0].present[self._indexed[1]]

    @cached_property
    def hashes(self) -> Hashes:
        return self._indexed[0].hashes.take(self._indexed[1], axis=0)

    @cached_property
    def numbers(self) -> Floats:
        return self._indexed[0].numbers[self._indexed[1]]

    @cached_property
    def not_numbers(self) -> Bools:
        return self._indexed[0].not_numbers[self._indexed[1]]

    @cached_property
    def truths(self) -> Floats:
        return self._indexed[0].truths[self._indexed[1]]

    def texts(self, rows: Ints) -> list[str | None]:
        return self._indexed[0].texts(self._indexed[1][rows])


class NumberColumn(IndexedColumn):
    """Doubles, NaN where missing. Only the different ones are given texts, on demand."""

    def __init__(self, numbers: Floats, seed: int) -> None:
        self._seed = seed
        self.numbers = numbers
        self.present = ~np.isnan(numbers)
        self.not_numbers = np.zeros(len(numbers), np.bool_)
        self.holds_arrays = False

    @cached_property
    def _indexed(self) -> tuple[ValueColumn, Ints]:  # type: ignore[override]
        different, rows = np.unique(self.numbers, return_inverse=True)
        values = np.where(np.isnan(different), None, different).tolist()  # type: ignore[call-overload]
        return ValueColumn(values, self._seed), rows


def boolean_column(truths: Floats, seed: int) -> ValueColumn:
    """From 1, 0 and NaN."""
    codes = np.where(np.isnan(truths), 2, truths).astype(np.int64)
    return IndexedColumn(ValueColumn([False, True, None], seed), codes)
