"""The compiled decoder, with the same interface as the Python one.

It reads plain records and declines the rest, which the Python decoder then reads. Likewise it
hashes only values whose text is beyond doubt. So the results are equal on every input.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Bools, Floats, Hashes, Ints
from streamgauge.byte_strings import packed
from streamgauge.events.addresses import Addresses
from streamgauge.events.columns import ValueColumn, memory_of
from streamgauge.events.formats.json_fields import DecodedFields, JsonFields
from streamgauge.events.limits import MAX_VALUE_BYTES
from streamgauge.events.paths import splits
from streamgauge.events.values import REPLACEMENT, value_text

_MISSING, _TEXT, _BOOLEAN = 0, 1, 3
"""Kinds of cell, as numbered by `Cell::kind`."""
_LEFT_TO_PYTHON = re.compile(rf"{REPLACEMENT}|\[|\.[0-9]+(\.|$)|(\.[^.]*){{6}}")
"""Paths into arrays, with spelled-out bytes, or with too many readings to list."""


def fastest_fields(
    paths: Sequence[str], seed: int, converted: bool, arrays: Collection[str] = ()
) -> JsonFields:
    """The compiled decoder, if the core is in use and suits these paths."""
    if compiled.in_use and not any(map(_LEFT_TO_PYTHON.search, paths)):
        return CompiledFields(paths, seed, converted, arrays)
    return JsonFields(paths, seed, converted, arrays)


def _chains(path: str) -> Iterator[tuple[str, ...]]:
    """Each chain of keys that the path can mean, in order of precedence."""
    for key, rest in splits(path):
        yield from [(key,)] if rest is None else ((key, *chain) for chain in _chains(rest))


class CompiledFields(JsonFields):
    """A `JsonFields` that tries the compiled decoder first."""

    def __init__(
        self, paths: Sequence[str], seed: int, converted: bool, arrays: Collection[str]
    ) -> None:
        super().__init__(paths, seed, converted, arrays)
        self._reader = compiled.events.Reader(
            [list(_chains(path)) for path in paths], MAX_VALUE_BYTES
        )

    def read(self, documents: Sequence[bytes | None]) -> DecodedFields:
        cells, declined = self._reader.read(packed(documents))
        failures: dict[int, str] = {}
        absent: list[int] = []
        if declined:
            rest = super().read(list(map(documents.__getitem__, declined)))
            failures = {declined[index]: reason for index, reason in rest.failures.items()}
            absent = [declined[index] for index in rest.absent]
            for target, column in zip(cells, rest.columns.values(), strict=True):
                target.put(declined, column.values)
        columns: list[ValueColumn] = [CompiledColumn(one, self._seed) for one in cells]
        return DecodedFields(dict(zip(self._paths, columns, strict=True)), failures, absent)


class CompiledColumn(ValueColumn):
    """A column whose Python objects are made only for the rows that need them."""

    def __init__(self, cells: Any, seed: int) -> None:
        self._cells = cells
        self._seed = seed

    @cached_property
    def values(self) -> list[Any]:
        values: list[Any] = self._cells.values()
        return values

    @property
    def nbytes(self) -> int:
        own: int = self._cells.nbytes()
        return own + memory_of(objects) if (objects := self._cells.objects()) else own

    def without(self, rows: list[int]) -> ValueColumn:
        self._cells.put(rows, [None] * len(rows))
        return CompiledColumn(self._cells, self._seed)

    def take(self, rows: list[int]) -> ValueColumn:
        return CompiledColumn(self._cells.take(_row_bytes(rows)), self._seed)

    def concatenated(self, slices: Sequence[tuple[Self, slice]]) -> ValueColumn:
        spans = [(column._cells, rows.start, rows.stop) for column, rows in slices]
        return CompiledColumn(self._cells.spliced(spans), self._seed)

    @cached_property
    def _kinds(self) -> NDArray[np.uint8]:
        return np.frombuffer(self._cells.kinds(), np.uint8)

    @cached_property
    def all_texts(self) -> list[Any]:
        return self.values if (self._kinds <= _TEXT).all() else super().all_texts

    @cached_property
    def present(self) -> Bools:
        return np.not_equal(self._kinds, _MISSING)

    @cached_property
    def hashes(self) -> Hashes:
        hashes = np.frombuffer(self._cells.hashes(self._seed), "<u8").reshape(-1, 2)
        if len(others := np.flatnonzero(self._kinds > _BOOLEAN)):
            hashes[others] = self._in_python(others).hashes
        return hashes

    @cached_property
    def numbers(self) -> Floats:
        numbers = np.frombuffer(self._cells.numbers(), np.float64)
        if len(others := np.flatnonzero(self.present & np.isnan(numbers))):
            numbers[others] = self._in_python(others).numbers
        return numbers

    @cached_property
    def truths(self) -> Floats:
        true = ValueColumn([True], self._seed).hashes[0, 0]
        truths = np.where(self._kinds == _BOOLEAN, self.hashes[:, 0] == true, np.nan)
        if len(others := np.flatnonzero(self.present & (self._kinds != _BOOLEAN))):
            truths[others] = self._in_python(others).truths
        return truths

    @cached_property
    def addresses(self) -> Addresses:
        high, low, read = np.frombuffer(self._cells.addresses(), np.uint64).reshape(-1, 3).T.copy()
        valid = read.astype(np.bool_)
        if len(others := np.flatnonzero(self.present & ~valid)):
            high[others], low[others], valid[others] = self._in_python(others).addresses
        return Addresses(high, low, valid)

    @cached_property
    def holds_arrays(self) -> bool:
        return list in map(type, self._cells.objects()) and list in map(type, self.values)

    def texts(self, rows: Ints) -> list[str | None]:
        values: list[Any] = self._cells.values(_row_bytes(rows))
        return list(map(value_text, values)) if (self._kinds[rows] > _TEXT).any() else values

    def _in_python(self, rows: Ints) -> ValueColumn:
        return ValueColumn(self._cells.values(_row_bytes(rows)), self._seed)


def _row_bytes(rows: Sequence[int] | Ints) -> bytes:
    return np.asarray(rows, np.int64).tobytes()
