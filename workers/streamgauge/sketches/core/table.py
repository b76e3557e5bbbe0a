"""The storage behind every grouped sketch: some rows for each of many groups.

A group's rows lie together in an arena. Replacing them appends, and the arena is compacted when it
is full, so a batch costs in proportion to the groups that it touches. The table also remembers
which groups changed, which is what makes checkpoints incremental.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import DTypeLike, NDArray

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.sketches.core.keyed_rows import lengths_of
from streamgauge.sketches.core.ordering import sorted_set, spans
from streamgauge.sketches.core.rows import Rows, concatenate, index_groups, inserted, select
from streamgauge.sketches.core.spans import encode_spans, move_spans

_NONE: Words = np.zeros(0, np.uint64)
_TEXT_OVERHEAD = 49


class StoredTable(Struct, array_like=True):
    """The stored form of a `GroupTable`, or of some of its groups.

    Groups as little-endian u64, their row counts as u32, then each column in declared order.
    A count of 0 removes the group. A text column is a list; any other is its raw array.
    """

    groups: bytes
    lengths: bytes
    columns: list[bytes | list[str]]


class Located(NamedTuple):
    """Where some groups are in a table's index, or would go, and whether they are there."""

    positions: Ints
    found: Bools


class GroupTable:
    """A table of columns that holds some rows for each group.

    Methods take `groups` ascending and without repeats, and rows in the order of their groups.
    A column's type may be a subarray, such as `(np.uint64, (64,))`, or `object` for texts.
    """

    def __init__(self, **columns: DTypeLike) -> None:
        self._types = {name: np.dtype(kind) for name, kind in columns.items()}
        self.columns: Rows = self._blank(0)
        """The arena, for work in place at `slots`. Any write to the table may replace it."""
        self.groups: Words = _NONE
        self._starts: Ints = np.zeros(0, np.int64)
        self._lengths: Ints = np.zeros(0, np.int64)
        self._used = 0
        self._changed: list[Words] | None = None

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def nbytes(self) -> int:
        total = self.groups.nbytes + self._starts.nbytes + self._lengths.nbytes
        for column in self.columns.values():
            total += column.nbytes
            if column.dtype == object:
                texts = column[spans(self._starts, self._lengths)]
                total += sum(map(len, texts)) + _TEXT_OVERHEAD * len(texts)
        return total

    def has(self, groups: Words) -> Bools:
        """These groups may come in any order."""
        return np.array([True]) if self._is_only_group(groups) else self._find(groups)[1]

    def among(self, groups: Words) -> Words:
        """Those of these groups that the table has. Costs by the smaller of the two sets."""
        if self._is_only_group(groups):
            return groups
        if len(groups) <= len(self.groups):
            return groups[self.has(groups)]
        positions = groups.searchsorted(self.groups)
        wanted: Bools = groups.take(positions, mode="clip") == self.groups
        return self.groups[wanted]

    def lengths(self, groups: Words) -> Ints:
        return self._locate(groups)[1]

    def read(self, column: str, groups: Words, absent: float = 0) -> NDArray[Any]:
        """One column of each group's first row, or `absent` for a group that has none."""
        if self._is_only_group(groups):
            return self.columns[column][self._starts]
        starts, lengths = self._locate(groups)
        values = np.zeros(len(groups), self._types[column])
        if absent:
            values[:] = absent
        values[lengths > 0] = self.columns[column][starts[lengths > 0]]
        return values

    def read_all(self, groups: Words) -> Rows:
        """As `read`, of every column."""
        starts, lengths = self._locate(groups)
        if self._is_only_group(groups) or lengths.all():
            return select(self.columns, starts)
        return {name: self.read(name, groups) for name in self.columns}

    def take(self, groups: Words | None = None) -> Rows:
        """A copy of the rows of these groups, or of all."""
        groups = self.groups if groups is None else groups
        return self._copied(groups, "group", groups)

    def take_owned(self, groups: Words, only: Words | None = None) -> Rows:
        """Like `take`, of all these groups or `only` some, with "owner" in place of "group"."""
        if only is None:
            return self._copied(groups, "owner", np.arange(len(groups)))
        return self._copied(only, "owner", groups.searchsorted(only))

    def copy_from(self, parts: Sequence[tuple["GroupTable", Words]], groups: Words) -> None:
        """Give these groups the rows of those that `parts` lists, which may come in any order."""
        rows, lengths = zip(*(table._gather(listed) for table, listed in parts), strict=True)
        self._write(
            groups, np.concatenate(lengths), rows[0] if len(rows) == 1 else concatenate(rows)
        )

    def put(self, groups: Words, rows: Rows) -> None:
        """Replace the rows of these groups. A group that is left without rows is removed."""
        self._write(groups, lengths_of(rows, groups), rows)

    def drop(self, groups: Words) -> None:
        held = groups[self.has(groups)]
        self._write(held, np.zeros(len(held), np.int64), self._blank(0))
        # No later write may come to free the room of dropped groups.
        if len(held) and 4 * self._lengths.sum() < self._capacity:
            self._compact(self._rooms(self._lengths), more=0)

    def slots(self, groups: Words) -> Ints:
        """For tables of one row a group: its index in `columns`, to be changed in place.

        New groups get a row of zeros. Call this first, and read `columns` afterwards.
        """
        if self._is_only_group(groups):
            self._note_change(groups)
            return self._starts.copy()
        positions, found = self._find(groups)
        if len(new := (lacking := ~found).nonzero()[0]):
            where = Located(positions[new], found[new])
            self._write(groups[new], np.ones(len(new), np.int64), self._blank(len(new)), where)
            positions += lacking.cumsum() - lacking
        self._note_change(groups)
        return self._starts[positions]

    def assign(self, groups: Words, values: Rows) -> None:
        """For tables of one row a group: set every column of these groups."""
        slots = self.slots(groups)
        for name, column in self.columns.items():
            column[slots] = values[name]

    def combine(self, operation: np.ufunc, rows: Rows) -> None:
        """For tables of one row a group: combine each of these rows with its group's."""
        slots = self.slots(rows["group"])
        for name, column in self.columns.items():
            column[slots] = operation(column[slots], rows[name])

    def accumulate(self, operation: np.ufunc, rows: Rows) -> Words:
        """Like `combine`, for rows in any order and with repeats. Returns their groups."""
        groups, owners = index_groups(rows["group"])
        slots = self.slots(groups)[owners]
        for name, column in self.columns.items():
            operation.at(column, slots, rows[name])
        return groups

    def dump(self, groups: Words | None = None) -> StoredTable:
        if groups is None or self._is_only_group(groups):
            groups, starts, lengths = self.groups, self._starts, self._lengths
        else:
            starts, lengths = self._locate(groups)
        columns = encode_spans(list(self.columns.values()), starts, lengths)
        return StoredTable(groups.tobytes(), lengths.astype("<u4").tobytes(), columns)

    def load(self, stored: StoredTable) -> Words:
        """Replace the groups that `stored` names, and return them. Raises ValueError."""
        groups = np.frombuffer(stored.groups, "<u8")
        lengths = np.frombuffer(stored.lengths, "<u4").astype(np.int64)
        if len(groups) != len(lengths) or (groups[1:] <= groups[:-1]).any():
            raise ValueError("a table's groups are out of order or do not match their counts")
        count = int(lengths.sum())
        rows: Rows = {}
        for (name, kind), column in zip(self._types.items(), stored.columns, strict=True):
            is_text = isinstance(column, list)
            if is_text != kind.hasobject:
                raise ValueError(f"the column {name} has the wrong type")
            rows[name] = np.array(column, object) if is_text else np.frombuffer(column, kind)  # type: ignore[arg-type]
            if len(rows[name]) != count:
                raise ValueError(f"the column {name} has the wrong length")
        self._write(groups, lengths, rows)
        return groups

    def changes(self) -> Words:
        """The groups written since `take_changes`. Before its first call, all."""
        if self._changed is None:
            return self.groups
        if len(self._changed) > 1:
            self._changed = [sorted_set(np.concatenate(self._changed))]
        return self._changed[0] if self._changed else _NONE

    def take_changes(self) -> Words:
        """The `changes`, which are then tracked anew."""
        changed, self._changed = self.changes(), []
        return changed

    def _note_change(self, groups: Words) -> None:
        changed = self._changed
        if changed is None or (changed and _same(changed[-1], groups)):
            return
        changed.append(groups.copy())
        if len(changed) > 64:
            self._changed = [self.changes()]

    def _is_only_group(self, groups: Words) -> bool:
        """Whether this is the table's only group, as in every query without `by`.

        That case skips the index, whose fixed cost dominates the small batches of many partitions.
        """
        return _same(groups, self.groups)

    def _gather(self, groups: Words) -> tuple[Rows, Ints]:
        """These groups' rows and counts of rows. For the only group, views of the arena."""
        index: Ints | slice
        if self._is_only_group(groups):
            start, lengths = self._starts.item(), self._lengths
            index = slice(start, start + lengths.item())
        else:
            starts, lengths = self._locate(groups)
            index = spans(starts, lengths) if lengths.any() else lengths[:0]
        return select(self.columns, index), lengths

    def _copied(self, groups: Words, name: str, labels: NDArray[Any]) -> Rows:
        """These groups' rows, with each group's label in a further column."""
        rows, lengths = self._gather(groups)
        if self._is_only_group(groups):
            rows = {column: view.copy() for column, view in rows.items()}
        return {name: labels.repeat(lengths), **rows}

    def _blank(self, length: int) -> Rows:
        return {name: np.zeros(length, kind) for name, kind in self._types.items()}

    def _find(self, groups: Words) -> Located:
        positions = self.groups.searchsorted(groups)
        if not len(self.groups):
            return Located(positions, np.zeros(len(groups), np.bool_))
        return Located(positions, self.groups.take(positions, mode="clip") == groups)

    def _locate(self, groups: Words, where: Located | None = None) -> tuple[Ints, Ints]:
        """Each group's start and length."""
        if self._is_only_group(groups):
            return self._starts.copy(), self._lengths.copy()
        if not len(self.groups) or not len(groups):
            return np.zeros(len(groups), np.int64), np.zeros(len(groups), np.int64)
        positions, found = where or self._find(groups)
        lengths = self._lengths.take(positions, mode="clip") * found
        return self._starts.take(positions, mode="clip"), lengths

    def _write(
        self, groups: Words, lengths: Ints, rows: Rows, where: Located | None = None
    ) -> None:
        if not len(groups):
            return
        rooms = self._rooms(lengths)
        index: Ints | slice
        if self._is_only_group(groups) and (count := lengths.item()):
            if rooms.item() > self._capacity:
                self.columns = self._blank(rooms.item())
            self._starts[0], self._lengths[0], self._used = 0, count, rooms.item()
            self._note_change(groups)
            index = slice(count)
        else:
            where = where or self._find(groups)
            self._lengths[where.positions[where.found]] = 0
            starts = self._reserve(rooms)
            self._index(groups, where, starts, lengths)
            index = slice(starts[0], self._used) if rooms is lengths else spans(starts, lengths)
        for name, column in self.columns.items():
            column[index] = rows[name]

    def _index(self, groups: Words, where: Located, starts: Ints, lengths: Ints) -> None:
        """Note where these groups now lie. Those without rows are removed."""
        positions, found = where
        held = positions[found]
        self._starts[held], self._lengths[held] = starts[found], lengths[found]
        new = ~found & (lengths > 0)
        if not len(self.groups):
            self.groups, self._starts, self._lengths = groups[new], starts[new], lengths[new]
        elif new.any():
            self.groups, self._starts, self._lengths = inserted(
                (self.groups, self._starts, self._lengths),
                (groups[new], starts[new], lengths[new]),
                positions[new],
            )
        if not lengths[found].all():
            kept = self._lengths > 0
            self.groups = self.groups[kept]
            self._starts, self._lengths = self._starts[kept], self._lengths[kept]
        self._note_change(groups[found | new])

    def _rooms(self, lengths: Ints) -> Ints:
        """The rows of the arena that groups of these lengths take."""
        return lengths

    def _reserve(self, rooms: Ints) -> Ints:
        """Take spans of these lengths at the arena's end, and return where they start."""
        ends = rooms.cumsum()
        if self._used + (count := int(ends[-1])) > self._capacity:
            self._compact(self._rooms(self._lengths), more=count)
        starts: Ints = ends - rooms + self._used
        self._used += count
        return starts

    def _compact(self, rooms: Ints, more: int, grown: int = 0) -> None:
        """Put the groups end to end in these rooms, with space for `more` rows and some to spare.

        None is spared for so many of the rows, whose rooms have just `grown`.
        """
        self._used = int(rooms.sum())
        spare = (self._used - grown) // 2
        if spare // 2 <= self._capacity - self._used - more <= 2 * self._used:
            order = self._starts.argsort()
            sources, lengths, rooms = self._starts[order], self._lengths[order], rooms[order]
            self._starts[order] = targets = rooms.cumsum() - rooms
            down, up = (targets < sources).nonzero()[0], (targets > sources).nonzero()[0]
            moves = (one[np.append(down, up[::-1])] for one in (sources, targets, lengths))
            move_spans(self.columns, self.columns, *moves)
            return
        held, self.columns = self.columns, self._blank(self._used + spare + more)
        if len(rooms):
            sources, self._starts = self._starts, rooms.cumsum() - rooms
            move_spans(held, self.columns, sources, self._starts, self._lengths)

    @property
    def _capacity(self) -> int:
        return len(next(iter(self.columns.values())))


def _same(one: Words, other: Words) -> bool:
    """Whether both are the same single group."""
    return one.size == 1 == other.size and one.item() == other.item()
