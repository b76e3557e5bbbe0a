"""Sketches that keep an exact, sparse list of a group's values, and a dense array once it grows.

A group turns dense once it has more than `exact_limit` different values. That depends only on which
values it has had, so neither batches nor partitions change the outcome.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from streamgauge.arrays import Ints, Words
from streamgauge.sketches.core.keyed_rows import count_keys
from streamgauge.sketches.core.keyed_table import KeyedTable
from streamgauge.sketches.core.ordering import sorted_set
from streamgauge.sketches.core.rows import Rows, concatenate, index_groups, select
from streamgauge.sketches.core.sketch import AllTimeSketch, Parameters
from streamgauge.sketches.core.table import GroupTable


class SparseThenDense(AllTimeSketch):
    """A sketch whose groups are each in `_sparse`, a row a value, or in `_dense`, as one row."""

    _combine: ClassVar[np.ufunc]
    """How two dense rows merge."""

    def __init__(
        self, parameters: Parameters, exact_limit: int, sparse: KeyedTable, dense: GroupTable
    ) -> None:
        self.exact_limit = exact_limit
        self._sparse, self._dense = sparse, dense
        super().__init__(parameters, [sparse, dense])

    @abstractmethod
    def _add_dense(self, slots: Ints, rows: Rows) -> None:
        """Add each row to the array at its slot in `_dense`."""

    def _insert(self, groups: Words, owners: Ints, rows: Rows) -> None:
        """Add rows in any order. `owners` gives each one's index in `groups`."""
        is_dense = self._dense.has(groups)
        if not is_dense.all():
            limits = np.where(is_dense, -1, self.exact_limit)
            listed, is_dense = count_keys(groups, owners, rows, limits)
            self._sparse.add(listed)
            lengths = self._sparse.lengths(groups)
            if len(outgrown := groups[lengths > np.where(is_dense, 0, self.exact_limit)]):
                self._make_dense(self._sparse.take(outgrown))
                self._sparse.drop(outgrown)
        if is_dense.all():
            self._add_dense(self._dense.slots(groups)[owners], rows)
        elif is_dense.any():
            slots, theirs = np.zeros(len(groups), np.int64), is_dense[owners].nonzero()[0]
            slots[is_dense] = self._dense.slots(groups[is_dense])
            self._add_dense(slots[owners[theirs]], select(rows, theirs))

    def _make_dense(self, rows: Rows) -> None:
        self._add_dense(self._slots(rows["group"]), rows)

    def _slots(self, groups: Words) -> Ints:
        touched, owners = index_groups(groups)
        return self._dense.slots(touched)[owners]

    def _merge(self, others: Sequence[Self]) -> None:
        sparse = concatenate([other._sparse.take() for other in others])
        for other in others:
            if len(other._dense):
                self._dense.combine(self._combine, other._dense.take())
        now_dense = self._sparse.take(self._dense.groups)
        self._sparse.drop(sorted_set(now_dense["group"]))
        rows = concatenate([now_dense, sparse])
        self._insert(*index_groups(rows.pop("group")), rows)
