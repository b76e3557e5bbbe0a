"""Columns of byte strings: lists, or the compiled core's, which have no object for each string.

Both are sequences. Iterating over a compiled one makes those objects, and these functions do not.
"""

from collections.abc import Sequence
from itertools import chain, repeat
from operator import length_hint
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Ints, ints_of

if TYPE_CHECKING:
    from streamgauge.compiled.byte_strings import ByteStrings

Strings = Sequence[bytes | None]


def is_packed(strings: object) -> TypeGuard["ByteStrings"]:
    return type(strings).__name__ == "ByteStrings"


def packed(strings: Strings) -> "ByteStrings":
    """As the compiled core takes them."""
    return strings if is_packed(strings) else compiled.byte_strings.ByteStrings(strings)


def sizes_of(strings: Strings) -> Ints:
    """-1 for None."""
    if is_packed(strings):
        return strings.sizes()
    try:
        return ints_of(map(len, strings), len(strings))  # type: ignore[arg-type]
    except TypeError:
        return ints_of(map(length_hint, strings, repeat(-1)), len(strings))


def take_strings(strings: Strings, rows: Ints) -> Strings:
    if is_packed(strings):
        return strings.take(rows)
    return list(map(strings.__getitem__, rows.tolist()))


def total_size(strings: Strings) -> int:
    return strings.total_size() if is_packed(strings) else sum(map(length_hint, strings))


def join_strings(parts: Sequence[Strings]) -> Strings:
    if any(map(is_packed, parts)):
        return compiled.byte_strings.ByteStrings.joined(list(map(packed, parts)))
    return list(chain.from_iterable(parts))


def decimal_strings(numbers: Ints) -> Strings:
    if compiled.in_use:
        return compiled.byte_strings.ByteStrings.of_numbers(numbers)
    return list(map(b"%d".__mod__, numbers.tolist()))


def struct_strings(structs: NDArray[np.void]) -> Strings:
    """The bytes of each element."""
    if compiled.in_use:
        matrix = structs.view(np.uint8).reshape(len(structs), structs.itemsize)
        return compiled.byte_strings.ByteStrings.of_rows(matrix)
    strings: list[bytes] = structs.view(f"V{structs.itemsize}").tolist()
    return strings
