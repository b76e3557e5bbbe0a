"""What all grouped sketches share: merging checks, bytes, and access by group.

One sketch object serves any number of groups, each named by a 64-bit id. A subclass adds:

- `add(..., groups=None)`: add a batch. The state never depends on where batches are cut.
- `estimates(groups, ...)`: `Estimates` for these groups, in their order. Changes nothing.
- `estimate(...)`: the `Estimate` of a sketch that is fed without groups.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self, TypeVar

import msgspec
import numpy as np

from streamgauge.arrays import Words
from streamgauge.sketches.core.estimate import Estimate, Estimates
from streamgauge.sketches.core.framing import malformed_is_damaged, seal_struct, unseal_struct
from streamgauge.sketches.core.group_order import of_a_set_of_groups
from streamgauge.sketches.core.ordering import sorted_set
from streamgauge.sketches.core.rows import UNGROUPED
from streamgauge.sketches.core.table import GroupTable, StoredTable

Parameters = dict[str, Any]
S = TypeVar("S", bound="Sketch")


class _StoredSketch(msgspec.Struct, array_like=True):
    """A sketch's body, as MessagePack."""

    parameters: Parameters
    counters: dict[str, int]
    tables: list[StoredTable]


class Sketch(ABC):
    """A mergeable summary of a stream, for any number of groups.

    All state lies in `tables` and `counters`. `type(self)(**parameters)` is an empty one like it.
    """

    family: ClassVar[int]

    def __init__(
        self,
        parameters: Parameters,
        tables: Sequence[GroupTable],
        counters: dict[str, int] | None = None,
    ) -> None:
        self.parameters = parameters
        self._tables = tables
        self._counters = counters or {}

    @abstractmethod
    def _merge(self, others: Sequence[Self]) -> None:
        """Merge in compatible sketches of other events, leaving them as they are."""

    def merge(self, *others: Self) -> None:
        """Merge in sketches of other events. Raises ValueError if a size or seed differs."""
        require_mergeable(self, others)
        if others:
            self._merge(others)

    @property
    def nbytes(self) -> int:
        """The memory in use."""
        return sum(table.nbytes for table in self._tables)

    @of_a_set_of_groups
    def take(self, groups: Words) -> Self:
        """An independent sketch of just these groups."""
        part = type(self)(**self.parameters)
        part._counters.update(self._counters)
        for source, target in zip(self._tables, part._tables, strict=True):
            target.put(groups, source.take(groups))
        return part

    @of_a_set_of_groups
    def drop(self, groups: Words) -> None:
        """Forget these groups."""
        for table in self._tables:
            table.drop(groups)

    def to_bytes(self) -> bytes:
        """Equal states give equal bytes."""
        return self._seal([table.dump() for table in self._tables])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError for bytes that are damaged, of another family or of a newer format."""
        body = unseal_struct(cls.family, data, _StoredSketch)
        with malformed_is_damaged("sketch"):
            sketch = cls(**body.parameters)
        sketch._load(body)
        return sketch

    def checkpoint(self, whole: bool) -> bytes:
        """The full sketch, or the groups that changed since the last checkpoint."""
        changes = [(table, table.take_changes()) for table in self._tables]
        return self._seal([table.dump(None if whole else changed) for table, changed in changes])

    def restore(self, data: bytes) -> Words:
        """Apply one `checkpoint` on top of those before it. Returns the groups that it named."""
        return sorted_set(np.concatenate(self._restore(data)))

    def _restore(self, data: bytes) -> list[Words]:
        """Returns the groups that it named in each table."""
        body = unseal_struct(self.family, data, _StoredSketch)
        with malformed_is_damaged("sketch"):
            require_same(self.parameters, body.parameters)
        groups = self._load(body)
        for table in self._tables:
            table.take_changes()
        return groups

    def _seal(self, tables: list[StoredTable]) -> bytes:
        return seal_struct(self.family, _StoredSketch(self.parameters, self._counters, tables))

    def _load(self, body: _StoredSketch) -> list[Words]:
        with malformed_is_damaged("sketch"):
            pairs = zip(self._tables, body.tables, strict=True)
            groups = [table.load(stored) for table, stored in pairs]
        self._counters.update(body.counters)
        return groups


class AllTimeSketch(Sketch):
    """A sketch whose answer covers all of its events, and so needs no clock."""

    @abstractmethod
    def estimates(self, groups: Words) -> Estimates: ...

    def estimate(self) -> Estimate:
        return self.estimates(UNGROUPED)[0]


def stacked(parts: Sequence[tuple[S, Words]], groups: Words | None = None) -> S:
    """A sketch of copies of the groups that `parts` lists, as `groups` or else as 0, 1, 2, ..."""
    if groups is None:
        groups = np.arange(sum(len(listed) for _, listed in parts), dtype=np.uint64)
    model = parts[0][0]
    sketch = type(model)(**model.parameters)
    for index, table in enumerate(sketch._tables):
        table.copy_from([(part._tables[index], listed) for part, listed in parts], groups)
    return sketch


def changed_throughout(sketch: Sketch) -> bool:
    """Whether its next checkpoint of changes has the same bytes as a whole one."""
    return all(table.changes().tobytes() == table.groups.tobytes() for table in sketch._tables)


def require_mergeable(sketch: Any, others: Sequence[Any]) -> None:
    for other in others:
        if type(other) is not type(sketch):
            raise ValueError(f"cannot merge {type(other).__name__} into {type(sketch).__name__}")
        require_same(sketch.parameters, other.parameters)


def require_same(mine: Parameters, theirs: Parameters, error: type[Exception] = ValueError) -> None:
    for name, value in mine.items():
        if theirs.get(name) != value:
            raise error(f"the sketches differ in {name}: {value} and {theirs.get(name)}")
