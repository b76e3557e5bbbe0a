"""A reader's copy of one partition's index of pieces."""

from collections import defaultdict

from streamgauge.engine.tables.pieces import Piece, PieceList
from streamgauge.errors import DamagedStateError
from streamgauge.store.checkpoints.pieces import PieceIndex, PieceRef


class FollowedPieces:
    """The pieces of one partition by table. Methods may block on Redis and raise RedisError."""

    def __init__(self, index: PieceIndex) -> None:
        self._index = index
        self._refs: dict[Piece, PieceRef] = {}
        self._newest: PieceRef | None = None
        self.lists: dict[str, PieceList] = {}
        """Replaced and never changed, so another thread may go on reading an earlier one."""

    def follow(self, pieces: int) -> None:
        """Take up the index as far as a manifest's count. Raises DamagedStateError."""
        known = self._newest
        refs, accounted = self._index.read(known.number if known else 1, pieces)
        if known is not None and refs[:1] != [known]:
            # A piece's id is random, so this is another history, or one that has mostly expired.
            self._refs, self._newest, self.lists = {}, None, {}
            self.follow(pieces)
            return
        if accounted < pieces:
            raise DamagedStateError("the index of pieces has lost some")
        added: defaultdict[str, dict[Piece, PieceRef]] = defaultdict(dict)
        for ref in refs[known is not None :]:
            added[ref.table][self._index.piece(ref)] = ref
        self.lists = dict(self.lists)
        for table, found in added.items():
            self.lists[table] = self.lists.get(table, PieceList()).plus(found)
            self._refs |= found
        self._newest = refs[-1] if refs else None

    def drop_before(self, table: str, period: int, *, expire: bool) -> None:
        """Forget the pieces that lie wholly before this period, and perhaps `expire` them too."""
        old, kept = self.lists.get(table, PieceList()).split(period)
        if expire:
            self._index.expire([self._refs[piece] for piece in old])
        for piece in old:
            del self._refs[piece]
        self.lists = self.lists | {table: kept}
