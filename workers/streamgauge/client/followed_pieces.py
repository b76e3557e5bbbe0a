"""A reader's copy of one partition's index of pieces."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, cast

from streamgauge.engine.tables.pieces import PieceList
from streamgauge.errors import DamagedStateError
from streamgauge.store.checkpoints.pieces import PieceIndex, PieceRef, StoredPiece, index_contents
from streamgauge.store.connection import Command

_NO_PIECES = PieceList()


class FollowedPieces:
    """The pieces of one partition by table."""

    def __init__(self, index: PieceIndex) -> None:
        self._index = index
        self._newest: PieceRef | None = None
        self.lists: dict[str, PieceList] = {}
        """Replaced and never changed, so another thread may go on reading an earlier one."""

    def reading(self, pieces: int) -> list[Command]:
        """What to ask Redis in order to `follow`."""
        return self._index.reading(self._newest.number if self._newest else 1, pieces)

    def follow(self, pieces: int, replies: Sequence[Any]) -> None:
        """Take up the index as far as a manifest's count. Raises DamagedStateError, RedisError."""
        known, (refs, accounted) = self._newest, index_contents(replies)
        if known is not None and refs[:1] != [known]:
            # A piece's id is random, so this is another history, or one that has mostly expired.
            known, self._newest, self.lists = None, None, {}
            refs, accounted = self._index.read(1, pieces)
        if accounted < pieces:
            raise DamagedStateError("the index of pieces has lost some")
        added: defaultdict[str, list[StoredPiece]] = defaultdict(list)
        for ref in refs[known is not None :]:
            added[ref.table].append(self._index.piece(ref))
        self.lists = self.lists | {
            table: self.lists.get(table, _NO_PIECES).plus(found) for table, found in added.items()
        }
        self._newest = refs[-1] if refs else None

    def split(self, table: str, period: int) -> tuple[list[StoredPiece], dict[str, PieceList]]:
        """The pieces that lie wholly before this period, and the `lists` without them."""
        old, kept = self.lists.get(table, _NO_PIECES).split(period)
        return cast(list[StoredPiece], old), self.lists | {table: kept}
