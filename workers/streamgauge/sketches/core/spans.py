"""Spans of consecutive rows, such as a group's in a table: searching, moving and encoding them."""

from typing import Any

import numpy as np
from msgspec import Raw
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Bools, Ints
from streamgauge.sketches.core.ordering import spans
from streamgauge.sketches.core.rows import Rows

_SHORT_SPAN = 64
"""Slicing so few rows costs less than a call of the compiled core."""


def bisect_spans(
    keys: NDArray[Any], starts: Ints, ends: Ints, wanted: NDArray[Any]
) -> tuple[Ints, Bools]:
    """Where each wanted key is, or would go, in its own ascending span, and whether it is there."""
    if compiled.in_use:
        return compiled.sketches.bisect_spans(keys, starts, ends, wanted)
    low = starts.copy()
    if not len(keys):
        return low, np.zeros(len(low), np.bool_)
    if len(low) and (starts == starts[0]).all() and (ends == ends[0]).all():
        low += keys[starts[0] : ends[0]].searchsorted(wanted)
    else:
        for power in reversed(range(int((ends - low).max(initial=0)).bit_length())):
            probe = low + ((1 << power) - 1)
            low += ((probe < ends) & (keys.take(probe, mode="clip") < wanted)) << power
    return low, (low < ends) & (keys.take(low, mode="clip") == wanted)


def move_spans(old: Rows, new: Rows, sources: Ints, targets: Ints, lengths: Ints) -> None:
    """Move spans from each old column to the new one. What they leave behind is undefined.

    Within one column, no span may land on another that comes later in this order.
    """
    pairs = [(column, new[name]) for name, column in old.items()]
    if compiled.in_use:
        compiled.sketches.move_spans(pairs, sources, targets, lengths)
        return
    read = spans(sources, lengths)
    written = read + (targets - sources).repeat(lengths)
    for source, target in pairs:
        target[written] = source[read]


def encode_spans(columns: list[NDArray[Any]], starts: Ints, lengths: Ints) -> list[Any]:
    """Each column's spans, end to end, for msgspec: a list of texts, or the array's bytes.

    The compiled core gives each as MessagePack already, which saves a list and two copies.
    """
    start, length = (starts.item(), lengths.item()) if len(starts) == 1 else (0, 0)
    by_core = compiled.in_use and (len(starts) > 1 or length > _SHORT_SPAN)
    if by_core and (encoded := compiled.sketches.encode_spans(columns, starts, lengths)):
        return list(map(Raw, encoded))
    rows = spans(starts, lengths) if len(starts) > 1 else slice(start, start + length)
    return [one[rows].tolist() if one.dtype == object else one[rows].tobytes() for one in columns]
