"""The bytes of an `Engine`: a `SavedEngine` as MessagePack, in the envelope of family 105.

It is stored as an array, so new fields go at the end and have defaults.
"""

from functools import partial
from typing import Self

import msgspec

from streamgauge.engine.tables.pieces import Piece, PieceList, summary_from_bytes, summary_to_bytes
from streamgauge.errors import DamagedStateError, UsageError
from streamgauge.local.alerts import Judgement
from streamgauge.results.alerts import Alert
from streamgauge.sketches.core.framing import family_of, seal, unseal_struct

_FAMILY = 105
StoredPieces = list[tuple[bytes, bytes]]
"""The summary and the bytes of each."""


class SavedEngine(msgspec.Struct, array_like=True):
    """All of an engine's state."""

    pipeline: str
    segment: bytes
    pieces: dict[str, StoredPieces]
    time: int
    is_undated: bool
    expire: bool
    judgement: Judgement
    alerts: list[Alert]

    def to_bytes(self) -> bytes:
        # Not in the order of their keys, as elsewhere: a snapshot's group is in that of `by`.
        return seal(_FAMILY, msgspec.msgpack.encode(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise UsageError(f"an engine's state is bytes, not {type(data).__name__}")
        if family_of(data := bytes(data)) != _FAMILY:
            raise DamagedStateError("these bytes are not from an Engine's to_bytes()")
        return unseal_struct(_FAMILY, data, cls, "engine's state")


def stored_pieces(pieces: PieceList) -> StoredPieces:
    return [(summary_to_bytes(piece.summary), piece.read()) for piece in pieces.pieces]


def restored_pieces(table: str, stored: StoredPieces) -> PieceList:
    return PieceList().plus(
        Piece(table, summary_from_bytes(summary), partial(bytes, data)) for summary, data in stored
    )
