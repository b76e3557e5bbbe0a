"""The number of different values as the textbook estimates it: many hashes and their longest tails.

Each hash function remembers R, the most trailing zeros that it has given, and 2^R estimates the
count. The estimates are averaged in sets of 16, and the answer is the median of the averages. That
median is about 2.85 times the count (found by simulation), so it is divided by that.

Standard error of the logarithm: 0.9 / sqrt(sets). Every value is hashed 16 times for each set.

Leskovec, Rajaraman and Ullman, "Mining of Massive Datasets", section 4.4.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Floats, Hashes, Ints, Words
from streamgauge.sketches.core.estimate import CONFIDENCE, DEVIATIONS, Estimate, Estimates, size_for
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.hashing import DEFAULT_SEED, remix
from streamgauge.sketches.core.inputs import checked_groups, require_between
from streamgauge.sketches.core.keyed_rows import aggregate, order_within, row_owners
from streamgauge.sketches.core.ordering import run_heads, sorted_set
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, select
from streamgauge.sketches.core.sketch import AllTimeSketch, Sketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import LONGEST_WINDOW, as_ticks, clocks, span_starts

SET_SIZE = 16
_SPREAD = 0.9 * DEVIATIONS
_BIAS, _OFFSET = 2.85, 0.15
_SALT = 12
_HASHES_AT_ONCE = 2**16

Tails = NDArray[np.uint8]


def tail_lengths(hashed: Words) -> Tails:
    """Trailing zeros. As in the book, the hash 0 has none."""
    return np.bitwise_count((hashed - np.uint64(1)) & ~hashed) & np.uint8(63)


def median_of_averages(tails: Tails, set_size: int) -> Floats:
    """The book's combination of each row's 2^R."""
    powers = np.exp2(tails, dtype=np.float64).reshape(-1, tails.shape[1] // set_size, set_size)
    medians: Floats = np.median(powers.mean(axis=2), axis=1)
    return medians


def bounds_factor(sets: int) -> float:
    """The bounds are the estimate divided and multiplied by this."""
    return math.exp(_SPREAD / math.sqrt(sets))


class FlajoletMartin(AllTimeSketch):
    """The textbook's sketch of the number of different values."""

    family = 12

    def __init__(
        self, error: float = 0.02, *, sets: int | None = None, seed: int = DEFAULT_SEED
    ) -> None:
        """`error` picks from 8 to 32 sets. For narrower bounds, and slower adding, give `sets`."""
        self.sets = _set_count(error, sets)
        self._longest = GroupTable(tails=np.dtype((np.uint8, (self.sets * SET_SIZE,))))
        super().__init__({"sets": self.sets, "seed": seed}, [self._longest])

    def add(self, hashes: Hashes, groups: Words | None = None) -> None:
        values = aggregate({"group": checked_groups(hashes, groups), "key": hashes[:, 0]})
        slots = self._longest.slots(sorted_set(values["group"]))
        slots = slots[np.cumsum(run_heads(values["group"])) - 1]
        longest = self._longest.columns["tails"]
        for part, tails in _tails_in_parts(values["key"], self.sets):
            starts = np.flatnonzero(run_heads(slots[part]))
            touched = slots[part][starts]
            longest[touched] = np.maximum(longest[touched], np.maximum.reduceat(tails, starts, 1).T)

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        return _estimates(self._longest.read("tails", groups), self._longest.has(groups))

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            self._longest.combine(np.maximum, other._longest.take())


class WindowedFlajoletMartin(Sketch):
    """The textbook's distinct count in a window, from the tails longer than all later ones."""

    family = 13

    def __init__(
        self, window: int, error: float = 0.02, *, sets: int | None = None, seed: int = DEFAULT_SEED
    ) -> None:
        self.window = require_between("window", window, 1, LONGEST_WINDOW)
        self.sets = _set_count(error, sets)
        self._records = GroupTable(function=np.uint16, tail=np.uint8, tick=np.int64)
        super().__init__({"window": window, "sets": self.sets, "seed": seed}, [self._records])

    def add(self, hashes: Hashes, ticks: Ints, groups: Words | None = None) -> None:
        groups, ticks = checked_groups(hashes, groups), as_ticks(ticks, len(hashes))
        values = aggregate({"group": groups, "key": hashes[:, 0], "tick": ticks}, np.maximum)
        values = select(values, order_within(values["group"], -values["tick"]))
        # Offsetting each group above the one before lets one running maximum serve them all.
        offsets = np.cumsum(run_heads(values["group"])) * 64
        longest = np.zeros((self.sets * SET_SIZE, 1), np.int64)
        found = []
        for part, tails in _tails_in_parts(values["key"], self.sets):
            running = np.maximum.accumulate(np.hstack([longest, tails + offsets[part]]), axis=1)
            longest = running[:, -1:]
            functions, columns = np.nonzero(running[:, 1:] > running[:, :-1])
            records = {name: values[name][part][columns] for name in ("group", "tick")}
            records |= {"function": functions.astype(np.uint16), "tail": tails[functions, columns]}
            found.append(records)
        self._insert(sorted_set(groups), found)

    def estimate(self, now: int | None = None, last: int | None = None) -> Estimate:
        return self.estimates(UNGROUPED, None if now is None else np.array([now]), last)[0]

    @for_each_group
    def estimates(
        self, groups: Words, now: Ints | None = None, last: int | None = None
    ) -> Estimates:
        """Of the span (now - last, now]. By default `now` is each group's newest tick."""
        newest = self._records.read("tick", groups)
        starts = span_starts(self.window, clocks(now, newest), last)
        rows = self._records.take(groups)
        owners = row_owners(rows, groups)
        inside = rows["tick"] > starts[owners]
        tails = np.zeros((len(groups), self.sets * SET_SIZE), np.uint8)
        np.maximum.at(tails, (owners[inside], rows["function"][inside]), rows["tail"][inside])
        return _estimates(tails, self._records.has(groups) & (newest > starts))

    def _merge(self, others: Sequence[Self]) -> None:
        groups = sorted_set(np.concatenate([other._records.groups for other in others]))
        self._insert(groups, [other._records.take() for other in others])

    def _insert(self, groups: Words, parts: list[Rows]) -> None:
        rows = concatenate([self._records.take(groups), *parts])
        rows = select(
            rows, np.lexsort((~rows["tail"], -rows["tick"], rows["function"], rows["group"]))
        )
        offset_tails = rows["tail"] + np.cumsum(run_heads(rows["group"], rows["function"])) * 64
        rows = select(rows, run_heads(np.maximum.accumulate(offset_tails)))
        # Every function has a record at its group's newest tick, so the first row has it.
        newest = rows["tick"][np.searchsorted(rows["group"], rows["group"])]
        self._records.put(groups, select(rows, rows["tick"] > newest - self.window))


def _set_count(error: float, sets: int | None) -> int:
    if sets is None:
        return size_for(error, _SPREAD, 8, 32)
    return require_between("sets", sets, 8, 1024)


def _tails_in_parts(keys: Words, sets: int) -> Iterator[tuple[slice, Tails]]:
    """A row for each hash function and a column for each key, in parts that fit the cache."""
    functions = remix(np.arange(sets * SET_SIZE, dtype=np.uint64), _SALT)[:, None]
    step = _HASHES_AT_ONCE // len(functions)
    for start in range(0, len(keys), step):
        part = slice(start, start + step)
        yield part, tail_lengths(remix(functions ^ keys[part], _SALT))


def _estimates(tails: Tails, occupied: Bools) -> Estimates:
    parts = np.array_split(tails, len(tails) // 1024 + 1)
    medians = np.concatenate([median_of_averages(part, SET_SIZE) for part in parts])
    value = np.maximum(medians / _BIAS - _OFFSET, 1) * occupied
    factor = bounds_factor(tails.shape[1] // SET_SIZE)
    lower, upper = np.maximum(np.floor(value / factor), occupied), np.ceil(value * factor)
    return Estimates(value, lower, upper, np.where(occupied, CONFIDENCE, 1.0))
