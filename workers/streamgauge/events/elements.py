"""`[*]`: from one array for each row to one row for each element."""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamgauge.arrays import Bools, Ints, ints_of
from streamgauge.events.columns import ValueColumn
from streamgauge.events.limits import MAX_ELEMENTS, MAX_VALUE_BYTES
from streamgauge.events.values import array_in, value_text

TOO_MANY = f"an event has more than the limit of {MAX_ELEMENTS:,} elements"
TOO_LARGE = f"an element is over the limit of {MAX_VALUE_BYTES // 2**10} KiB"

_encode = msgspec.json.Encoder().encode


class Expansion(NamedTuple):
    """The elements of a column's arrays, in order."""

    elements: list[Any]
    parents: Ints
    """The row that each is from."""
    arrays: Bools
    """The rows that have an array, empty or not."""


def expand(column: ValueColumn, events: Ints, fail: Callable[[Ints, str], None]) -> Expansion:
    """`events` has each row's event. One that is past a limit is told to `fail`, and has none."""
    values = column.values
    arrays = values if set(map(type, values)) <= {list} else list(map(_elements, values))
    counts = ints_of(map(len, arrays), len(arrays))
    crowded = np.bincount(events, counts) > MAX_ELEMENTS
    fail(np.flatnonzero(crowded), TOO_MANY)
    sizes = ints_of(map(len, map(_encode, arrays)), len(arrays))
    large = np.flatnonzero((sizes > MAX_VALUE_BYTES) & ~crowded[events]).tolist()
    oversized = events[[row for row in large if any(map(_is_too_large, arrays[row]))]]
    fail(oversized, TOO_LARGE)
    crowded[oversized] = True
    kept = np.flatnonzero(~crowded[events])
    elements = list(chain.from_iterable(map(arrays.__getitem__, kept.tolist())))
    return Expansion(elements, kept.repeat(counts[kept]), column.present & ~crowded[events])


def _elements(value: object) -> list[Any]:
    """A value that is no array is its own one element."""
    if (array := array_in(value)) is not None:
        return array
    return [] if value is None else [value]


def _is_too_large(element: object) -> bool:
    return len((value_text(element) or "").encode()) > MAX_VALUE_BYTES


def as_arrays(texts: list[str | None], expansion: Expansion) -> list[str | None]:
    """For each row that was expanded, the JSON array of these texts of its elements."""
    ends = np.bincount(expansion.parents, minlength=len(expansion.arrays)).cumsum().tolist()
    spans = zip([0, *ends], ends, expansion.arrays.tolist(), strict=False)
    return [_encode(texts[start:end]).decode() if there else None for start, end, there in spans]
