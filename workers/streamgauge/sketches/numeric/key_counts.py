"""How often each key has come, for many groups."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.sketches.core.keyed_rows import bisect_spans, interleave
from streamgauge.sketches.core.ordering import run_heads, spans
from streamgauge.sketches.core.rows import Rows, select
from streamgauge.sketches.core.table import GroupTable


class KeyCounts(GroupTable):
    """A table of the columns "key" and "count", with each group's keys ascending."""

    def __init__(self, key: DTypeLike) -> None:
        super().__init__(key=key, count=np.int64)

    def add(self, rows: Rows) -> Words:
        """Add rows that are ordered by group and key, without repeats. Returns their groups.

        Known keys are counted in place, and only a group with a new key is written anew.
        """
        heads = run_heads(rows["group"])
        groups, owners = rows["group"][heads], np.cumsum(heads) - 1
        if not len(groups):
            return groups
        starts, lengths = self._locate(groups)
        if not lengths.any():
            self.put(groups, rows)
            return groups
        firsts = starts[owners]
        slots, found = self._search(firsts, firsts + lengths[owners], rows["key"])
        self.columns["count"][slots[found]] += rows["count"][found]
        self._note_change(groups)
        if not found.all():
            new_keys = np.bincount(owners[~found], minlength=len(groups))
            grows = new_keys > 0
            rows_before = np.cumsum(lengths * grows) - lengths
            positions = (slots - firsts + rows_before[owners])[~found]
            joined = interleave(self._gather(groups[grows])[0], select(rows, ~found), positions)
            self._write(groups[grows], (lengths + new_keys)[grows], joined)
        return groups

    def totals(self, groups: Words) -> Ints:
        """The sum of the counts, for groups that the table has."""
        starts, lengths = self._locate(groups)
        counts: Ints = self.columns["count"][spans(starts, lengths)]
        return np.add.reduceat(counts, np.cumsum(lengths) - lengths)

    def _search(self, starts: Ints, ends: Ints, wanted: NDArray[Any]) -> tuple[Ints, Bools]:
        keys = self.columns["key"]
        if len(self) > 1 or (starts == ends).any():
            return bisect_spans(keys, starts, ends, wanted)
        held = keys[starts[0] : ends[0]]
        places = held.searchsorted(wanted)
        return starts + places, held.take(places, mode="clip") == wanted
