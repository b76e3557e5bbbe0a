"""A writer's view of one checkpoint: when to add a delta, and when to start from a full state."""

import secrets
from collections.abc import Sequence

from streamgauge.engine.partition import PartitionState
from streamgauge.engine.tables.pieces import Piece
from streamgauge.store.checkpoints.manifest import Manifest, Position, SegmentRef, format_for
from streamgauge.store.checkpoints.pieces import PieceRef
from streamgauge.store.checkpoints.storage import PendingCheckpoint, describe_segment
from streamgauge.wall_clock import wall_clock

_COMPACTED_KEPT = 3
_SMALL_STATE = 32 << 10


class CheckpointChain:
    """One partition's stored segments. `token` is what the next write expects in Redis."""

    def __init__(self, token: str, manifest: Manifest | None) -> None:
        self.token = token
        self.manifest = manifest
        """None if there is none, or it cannot be read."""
        self.pending: PendingCheckpoint | None = None
        self.damaged = False
        """Whether Redis has lost a chunk, so that only a full state will do."""
        self._starts_over = manifest is None
        self._stray_keys: Sequence[str] = ()

    def draft(
        self, state: PartitionState, position: Position, pieces: Sequence[Piece] = ()
    ) -> None:
        """Take the changes and new pieces into `pending`. They exist nowhere else until written."""
        token, last = secrets.token_hex(8), self.manifest
        contents: dict[SegmentRef, bytes] = {}
        full: SegmentRef | None = None
        deltas: tuple[SegmentRef, ...] = ()
        compacted: tuple[SegmentRef, ...] = ()
        if last and not self.damaged and last.position.pipeline == position.pipeline:
            data = state.checkpoint(full=False)
            delta = describe_segment(token, last.token, data)
            contents[delta] = data
            deltas = (*last.deltas, delta)
            if _worth_compacting(last.full, deltas):
                deltas, compacted = (), deltas[-_COMPACTED_KEPT:]
            else:
                full, compacted = last.full, last.compacted if len(deltas) < _COMPACTED_KEPT else ()
        if full is None:
            data = state.checkpoint(full=True)
            full = describe_segment(f"{token}w", "", data)
            contents[full] = data
        earlier = last.pieces if last and not self._starts_over else 0
        stored = {
            PieceRef.of(n, token, one): one.read() for n, one in enumerate(pieces, earlier + 1)
        }
        manifest = Manifest(
            token=token,
            written_at=wall_clock(),
            position=position,
            full=full,
            deltas=deltas,
            compacted=compacted,
            pieces=earlier + len(pieces),
            # The state of a removed query or filter is carried along, so the version never falls.
            version=max(format_for(state.pipeline), last.version if last else 1),
        )
        kept = (*manifest.segments, *compacted)
        before = (*last.segments, *last.compacted) if last else ()
        obsolete = list(set(before) - set(kept))
        self.pending = PendingCheckpoint(
            manifest, contents, obsolete, stored, self._starts_over, self._stray_keys
        )
        self.damaged = self._starts_over = False
        self._stray_keys = ()

    def note_damage(self) -> None:
        self.damaged = True

    def start_over(self, stray_keys: Sequence[str] = ()) -> None:
        """The state is made afresh from the log, and so are its pieces. The `stray_keys` go."""
        self._stray_keys = stray_keys
        self.damaged = self._starts_over = True

    def confirm(self) -> None:
        """The pending checkpoint is in Redis."""
        if self.pending is not None:
            self.manifest, self.pending = self.pending.manifest, None
            self.token = self.manifest.token


def _worth_compacting(full: SegmentRef, deltas: tuple[SegmentRef, ...]) -> bool:
    """The limit on size bounds Redis's memory, and the limit on length keeps restores short."""
    longest = min(256, 8 + full.size // (16 << 10))
    outgrown = sum(delta.size for delta in deltas) > 2 * max(full.size, _SMALL_STATE)
    return outgrown or len(deltas) > longest
