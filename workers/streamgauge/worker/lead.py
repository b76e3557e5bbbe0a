"""What one source has handed on that may still be held behind the repartition topic."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints
from streamgauge.engine.ordering.marks import SourceProgress, passed_by_all
from streamgauge.wall_clock import wall_clock

_BLOCK_ROWS = 256
_BLOCK = np.dtype([("time", "i8"), ("sent_at", "i8"), ("size", "i8")])


class Lead:
    """A source's records that slower sources have not passed, in blocks of a few hundred."""

    def __init__(self, source: int) -> None:
        self._source = source
        self._blocks = np.empty(0, _BLOCK)
        self.nbytes = 0

    def add(self, times: Ints, nbytes: int) -> None:
        """Records with these event times, and this much memory in all, are being handed on."""
        parts = np.array_split(times, -(-len(times) // _BLOCK_ROWS))
        blocks = np.empty(len(parts), _BLOCK)
        blocks["time"] = [np.sort(part)[len(part) // 2] for part in parts]
        blocks["sent_at"], blocks["size"] = wall_clock(), nbytes // len(parts)
        self._keep(np.concatenate([self._blocks, blocks]))

    def forget_passed(self, slower: Sequence[SourceProgress]) -> None:
        self._keep(self._blocks[self._waiting_for(slower)])

    def nbytes_ahead_of(self, slower: Sequence[SourceProgress]) -> int:
        return int(self._blocks["size"][self._waiting_for(slower)].sum())

    def _waiting_for(self, slower: Sequence[SourceProgress]) -> Bools:
        blocks = self._blocks
        sources = np.full(len(blocks), self._source, np.uint64)
        return ~passed_by_all(slower, blocks["time"], sources, blocks["sent_at"])

    def _keep(self, blocks: NDArray[np.void]) -> None:
        self._blocks, self.nbytes = blocks, int(blocks["size"].sum())
