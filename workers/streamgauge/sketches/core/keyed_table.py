"""A table whose groups gain rows in place, so that a few events do not rewrite a large group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.sketches.core.ordering import rank_in_run, run_heads, spans
from streamgauge.sketches.core.rows import Rows
from streamgauge.sketches.core.spans import bisect_spans, move_spans
from streamgauge.sketches.core.table import GroupTable, Located

_MOST_SPARE = (1 << np.maximum(np.frexp(np.arange(257))[1].astype(np.int64) - 3, 0)) - 1
"""By length: rooms are rounded up to three significant bits, and by less than 64 rows."""


class KeyedTable(GroupTable):
    """A table whose first column is a key, which ascends within each group.

    A group has room for a few more rows, and moves only when it outgrows that.
    """

    def key_slots(self, groups: Words, owners: Ints, keys: NDArray[Any]) -> tuple[Ints, Ints]:
        """Each key's index in `columns`, and which keys are new. Those get a row of zeros.

        The keys are ordered by owner and key, without repeats. Each group has some.
        """
        name, held = next(iter(self.columns.items()))
        where = self._find(groups)
        starts, lengths = self._locate(groups, where)
        firsts, keys = starts[owners], keys.astype(held.dtype, copy=False)
        slots, found = bisect_spans(held, firsts, firsts + lengths[owners], keys)
        self._note_change(groups)
        lacking: Bools = ~found
        if not len(new := lacking.nonzero()[0]):
            return slots, new
        places, added = slots - firsts, np.bincount(owners[new], minlength=len(groups))
        starts = self._lengthen(groups, where, added)
        self._open_gaps(starts, lengths, owners[new], places[new])
        new_before = lacking.cumsum() - lacking
        slots = (starts - (added.cumsum() - added))[owners] + places + new_before
        gaps = slots[new]
        for other, column in self.columns.items():
            column[gaps] = keys[new] if other == name else 0
        return slots, new

    def add(self, rows: Rows) -> Words:
        """Add up rows that are ordered by group and key, without repeats. Returns their groups."""
        heads = run_heads(rows["group"])
        groups = rows["group"][heads]
        if len(self) and len(groups):
            key, *others = self.columns
            slots, _ = self.key_slots(groups, heads.cumsum() - 1, rows[key])
            for name in others:
                self.columns[name][slots] += rows[name]
        else:
            self.put(groups, rows)
        return groups

    def append(self, groups: Words, rows: Rows) -> None:
        """Put rows that are ordered by owner after those of their groups, whatever their keys."""
        where, added = self._find(groups), np.bincount(rows["owner"], minlength=len(groups))
        lengths = self._locate(groups, where)[1]
        slots = spans(self._lengthen(groups, where, added) + lengths, added)
        for name, column in self.columns.items():
            column[slots] = rows[name]

    def make_room(self, groups: Words, added: Ints) -> Ints:
        """Where these groups start, each with room for so many more rows. Then `place` them."""
        if self._is_only_group(groups):
            end = self._starts.item() + self._rooms(self._lengths + added).item()
            if end <= self._capacity:
                self._used = end
                return self._starts.copy()
        return self._make_room(groups, self._find(groups), added)[0]

    def place(self, groups: Words, starts: Ints, lengths: Ints) -> None:
        """Note the rows that these groups now have in their rooms. Those without are removed."""
        if self._is_only_group(groups) and lengths.item():
            self._starts[0], self._lengths[0] = starts.item(), lengths.item()
            self._note_change(groups)
        else:
            self._index(groups, self._find(groups), starts, lengths)

    def totals(self, column: str, groups: Words) -> NDArray[Any]:
        """The sum of a column, for groups that the table has."""
        starts, lengths = self._locate(groups)
        values = self.columns[column][spans(starts, lengths)]
        return np.add.reduceat(values, lengths.cumsum() - lengths)

    def _rooms(self, lengths: Ints) -> Ints:
        rooms: Ints = (lengths - 1 | _MOST_SPARE.take(lengths, mode="clip")) + 1
        return rooms

    def _lengthen(self, groups: Words, where: Located, added: Ints) -> Ints:
        """Give each group so many more rows, which are undefined. Returns where it now starts."""
        starts, lengths = self._make_room(groups, where, added)
        self._index(groups, where, starts, lengths + added)
        return starts

    def _make_room(self, groups: Words, where: Located, added: Ints) -> tuple[Ints, Ints]:
        """Each group's start and length, once it has room for so many more rows."""
        starts, lengths = self._locate(groups, where)
        rooms = self._rooms(lengths + added)
        moving = (rooms > self._rooms(lengths)).nonzero()[0]
        if self._used + rooms[moving].sum() > self._capacity:
            all_rooms, held = self._rooms(self._lengths), moving[where.found[moving]]
            all_rooms[where.positions[held]], moving = rooms[held], (~where.found).nonzero()[0]
            self._compact(all_rooms, int(rooms[moving].sum()), int(rooms[held].sum()))
            starts = self._locate(groups, where)[0]
        if len(moving):
            targets = self._reserve(rooms[moving])
            move_spans(self.columns, self.columns, starts[moving], targets, lengths[moving])
            starts[moving] = targets
        return starts, lengths

    def _open_gaps(self, starts: Ints, lengths: Ints, owners: Ints, places: Ints) -> None:
        """Free a row before each of these places, which are ordered within ascending owners."""
        heads = run_heads(owners)
        ends = lengths[owners]
        np.copyto(ends[:-1], places[1:], where=~heads[1:])
        sources = starts[owners] + places
        moves = (sources, sources + rank_in_run(heads) + 1, ends - places)
        followed = (ends > places).nonzero()[0][::-1]
        move_spans(self.columns, self.columns, *(one[followed] for one in moves))
