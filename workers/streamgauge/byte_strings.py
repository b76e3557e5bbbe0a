"""Columns of byte strings: lists, or the compiled core's, which have no object for each string.

Both are sequences. Iterating over a compiled one makes those objects, and these functions do not.
"""

from collections.abc import Sequence
from itertools import repeat
from operator import length_hint
from typing import TYPE_CHECKING, TypeGuard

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
