"""Columns over decoded JSON values."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import product, repeat
from operator import is_not
from sys import getsizeof
from types import NoneType
from typing import Any, Protocol, Self, TypeVar

import mmh3
import msgspec
import numpy as np

from streamgauge.arrays import Bools, Floats, Hashes, Ints
from streamgauge.events.addresses import Addresses, read_addresses
from streamgauge.events.values import NO_NUMBER, value_text

T = TypeVar("T")

_VALUE_OVERHEAD = 60
_NUMERAL = re.compile(r"\s*+[-+.0-9][-+.0-9eE]*+\s*+")
"""Every finite number that `float` reads, and some other texts."""
_BOOLEANS = {True: "true", False: "false", None: None}
_TRUTHS = {
    "".join(letters): float(truth)
    for truth in (True, False)
    for letters in product(*((letter.lower(), letter.upper()) for letter in str(truth)))
}


def _hashes(texts: Iterable[str] | Iterable[bytes], seed: int) -> Hashes:
    # Unlike the digest functions, this one reads a text's UTF-8 without making a copy.
    digests = b"".join(map(mmh3.hash_bytes, texts, repeat(seed)))
    return np.frombuffer(digests, dtype="<u8").reshape(-1, 2)


def memory_of(values: list[Any], nested: bool = True) -> int:
    """Roughly the memory that these JSON values take."""
    encoded = msgspec.json.encode(values)
    return len(encoded) + _VALUE_OVERHEAD * (encoded.count(b",") if nested else len(values))


def map_each(
    convert: Callable[[Any], T], items: Iterable[object], recover: Callable[[int, Exception], T]
) -> list[T]:
    """`map` at C speed. An item that cannot be converted becomes `recover(its row, the error)`."""
    results: list[T] = []
    pending = map(convert, items)
    while True:
        try:
            # `extend` keeps what it took before the error, and `pending` resumes after it.
            results.extend(pending)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            results.append(recover(len(results), error))
        else:
            return results


class Column(Protocol):
    """One field, or one tuple of fields, of a batch. Each view is computed once, when asked for."""

    @property
    def present(self) -> Bools:
        """False where the value, or any part of a tuple, is missing."""

    @property
    def hashes(self) -> Hashes:
        """The hash of each value's text. Meaningless where it is missing."""

    @property
    def numbers(self) -> Floats:
        """Each value as a finite number, or NaN."""

    @property
    def not_numbers(self) -> Bools:
        """True where a value is there but is no finite number, as opposed to missing."""

    @property
    def addresses(self) -> Addresses:
        """Each value as an IP address."""

    def texts(self, rows: Ints) -> list[str | None]:
        """The texts of these rows, always encodable as UTF-8. A tuple's is a JSON array."""


class ValueColumn:
    """A `Column` of one field. None stands for a missing value."""

    def __init__(self, values: list[Any], seed: int, types: set[type] | None = None) -> None:
        """`types` has at least those of the values, if they are known."""
        self._values = values
        self._seed = seed
        if types is not None:
            self._types = types

    @property
    def values(self) -> list[Any]:
        return self._values

    def values_of(self, rows: Ints) -> list[Any]:
        return list(map(self.values.__getitem__, rows.tolist()))

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def nbytes(self) -> int:
        """Asked while the values are in the processor's cache, when their types cost least too."""
        try:
            texts = "".join(self.values)
        except TypeError:
            return memory_of(self.values, nested=not self._types.isdisjoint((list, dict)))
        self._types = {str}
        return getsizeof(texts) + _VALUE_OVERHEAD * len(self.values)

    def without(self, rows: list[int]) -> "ValueColumn":
        """A column that takes this one's place, and in which these rows are missing."""
        for row in rows:
            self._values[row] = None
        return ValueColumn(self._values, self._seed)

    def without_texts(self, texts: Sequence[str]) -> "ValueColumn":
        """Likewise, without the values that have one of these texts."""
        listed = frozenset(texts)
        values = [None if value_text(value) in listed else value for value in self.values]
        return ValueColumn(values, self._seed)

    def take(self, rows: Ints) -> "ValueColumn":
        return ValueColumn(self.values_of(rows), self._seed)

    def concatenated(self, slices: Sequence[tuple[Self, slice]]) -> "ValueColumn":
        """A column like this one, of those columns' rows."""
        values: list[Any] = []
        for column, rows in slices:
            values += column.values[rows]
        return ValueColumn(values, self._seed, set().union(*(one._types for one, _ in slices)))

    @cached_property
    def _types(self) -> set[type]:
        return set(map(type, self.values))

    @cached_property
    def all_texts(self) -> list[Any]:
        if self._types <= {str, NoneType}:
            return self.values
        if self._types == {int}:
            return list(map(repr, self.values))
        if self._types <= {bool, NoneType}:
            return list(map(_BOOLEANS.get, self.values))
        return list(map(value_text, self.values))

    @cached_property
    def _filled_texts(self) -> list[str]:
        if NoneType in self._types:
            return [text or "" for text in self.all_texts]
        return self.all_texts

    @cached_property
    def present(self) -> Bools:
        if NoneType not in self._types:
            return np.ones(len(self.values), dtype=np.bool_)
        return np.frombuffer(bytearray(map(is_not, self.values, repeat(None))), dtype=np.bool_)

    @cached_property
    def hashes(self) -> Hashes:
        return _hashes(self._filled_texts, self._seed)

    @cached_property
    def numbers(self) -> Floats:
        if self._types <= {int, float, NoneType}:
            try:
                return np.array(self.values, dtype=np.float64)
            except OverflowError:
                pass
        texts = [text or "nan" for text in self.all_texts]
        joined = "".join(texts)
        if "_" in joined or not joined.isascii():
            # Python's `float` also reads "1_000" and the digits of other scripts.
            texts = [text if text.isascii() and "_" not in text else "nan" for text in texts]
        if not any(map(_NUMERAL.fullmatch, texts[:8])):
            # Where few are numbers, a pattern is quicker than an error for each.
            texts = [text if _NUMERAL.fullmatch(text) else "nan" for text in texts]
        numbers = np.array(map_each(float, texts, lambda *_: np.nan), dtype=np.float64)
        numbers[np.isinf(numbers)] = np.nan
        return numbers

    @cached_property
    def not_numbers(self) -> Bools:
        return self.unusable_among(np.isnan(self.numbers))

    def unusable_among(self, unread: Bools) -> Bools:
        """Of the rows that are no number or no time, those that do not say that they have none."""
        unparsed = self.present & unread
        rows = np.flatnonzero(unparsed)
        unparsed[rows] = [str(text).strip().upper() not in NO_NUMBER for text in self.texts(rows)]
        return unparsed

    @cached_property
    def truths(self) -> Floats:
        """1 for `true` and 0 for `false`, in any letter case. NaN for all else."""
        return np.array(list(map(_TRUTHS.get, self.all_texts)), np.float64)

    @cached_property
    def addresses(self) -> Addresses:
        return read_addresses(self.all_texts)

    @cached_property
    def holds_arrays(self) -> bool:
        return list in self._types and list in map(type, self.values)

    def texts(self, rows: Ints) -> list[str | None]:
        if 4 * len(rows) < len(self.values) and not self._types <= {str, NoneType}:
            return [value_text(self._values[row]) for row in rows.tolist()]
        return list(map(self.all_texts.__getitem__, rows.tolist()))


class TupleColumn:
    """A `Column` of several fields. Its text is the compact JSON array of its parts' texts."""

    def __init__(self, parts: Sequence[ValueColumn], seed: int) -> None:
        self._parts = parts
        self._seed = seed

    @cached_property
    def present(self) -> Bools:
        complete: Bools = np.logical_and.reduce([part.present for part in self._parts])
        return complete

    @cached_property
    def hashes(self) -> Hashes:
        return _hashes(_as_arrays(part.all_texts for part in self._parts), self._seed)

    @property
    def numbers(self) -> Floats:
        return np.full(len(self.present), np.nan)

    @property
    def not_numbers(self) -> Bools:
        return self.present

    @property
    def addresses(self) -> Addresses:
        return read_addresses([None] * len(self.present))

    def texts(self, rows: Ints) -> list[str | None]:
        return list(map(bytes.decode, _as_arrays(part.texts(rows) for part in self._parts)))


def _as_arrays(parts: Iterable[list[str | None]]) -> Iterator[bytes]:
    """Not kept: beside each element of an array, a long text would take its memory again."""
    return map(msgspec.json.Encoder().encode, zip(*parts, strict=True))
