"""An agent's account of which records its state holds, and the check of it against the log."""

import logging
from dataclasses import dataclass

from streamgauge.engine.warning import ResultWarning
from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.offsets import METADATA_VERSION, CommitMetadata, CommittedOffset
from streamgauge.pipeline.names import TopicPartition
from streamgauge.store.checkpoints.manifest import Position
from streamgauge.store.checkpoints.revisions import Revision
from streamgauge.wall_clock import wall_clock

_log = logging.getLogger(__name__)

RECORDS_LOST = ResultWarning(
    "records_lost", "records left the log before they could be counted, or counted again"
)
REBUILT_CHANGED = ResultWarning(
    "rebuilt_changed",
    "state was rebuilt from the log with another pipeline file or key list than first counted it",
)


class LostRecordsError(StreamgaugeError):
    """A log that no longer holds what has to be read."""


@dataclass(slots=True, kw_only=True)
class PositionTracker:
    """An agent's offsets, and the counts by which it knows that the log has lost nothing."""

    tp: TopicPartition
    topic_id: str
    revision: Revision
    accept_loss: bool
    is_own_topic: bool = False
    first_partitions: int
    first_offset: int
    next_offset: int
    records: int = 0
    committed: int = -1
    """The group's offset. Outputs below it have been delivered."""
    committed_records: int | None = None
    """What `records` must be on arriving there, if that is known."""
    published_until: int = 0
    filtering: str = ""
    filtering_since: int = 0
    warnings: tuple[ResultWarning, ...] = ()
    recounted_at: int = 0
    reset_at: int = 0
    corrected_from: int = 0
    """How many of the records the first release filtered, by a rule that has since changed."""

    @property
    def replaying(self) -> bool:
        return self.next_offset < self.committed

    def advance(self, next_offset: int, records: int = 0) -> None:
        """Records must not straddle `committed`. Raises LostRecordsError."""
        if self.replaying and next_offset >= self.committed:
            expected, found = self.committed_records, self.records + records
            if expected is not None and expected != found:
                self.lose(
                    f"{expected:,} records were counted below offset {self.committed}, and the "
                    f"log now has {found:,}: {abs(expected - found):,} "
                    + ("are gone, probably by compaction" if found < expected else "are new"),
                    backup_helps=True,
                )
            _log.info("%s has been replayed up to offset %d", self.tp, self.committed)
        self.next_offset = max(self.next_offset, next_offset)
        self.records += records

    def lose(self, what: str, *, backup_helps: bool = False) -> None:
        """Stop, unless the operator has chosen to go on.

        `backup_helps`: whether the records were counted once, so that a checkpoint had them.
        """
        if not self.accept_loss:
            raise LostRecordsError(f"{self.tp}: {what}. {self._advice(backup_helps)}")
        _log.warning("%s: %s. Going on, as --accept-loss asks", self.tp, what)
        self.committed_records = None
        if self.replaying:
            self.recounted_at = wall_clock()
        self.warn(RECORDS_LOST)

    def _advice(self, backup_helps: bool) -> str:
        first = "Restore Redis from a backup that has these records," if backup_helps else "Either"
        if not self.is_own_topic:
            return (
                f"{first} go on without them with --accept-loss, or start over with "
                "`streamgauge reset`"
            )
        return (
            f"The pipeline's own topic {self.tp.topic} has lost them, and the input may still have "
            f"them. {first} stop the workers and count the input again with `streamgauge reset`, "
            "or go on without them with --accept-loss. `streamgauge check --connect` shows whether "
            "that topic has too few replicas or too short a retention"
        )

    def warn(self, warning: ResultWarning) -> None:
        if warning not in self.warnings:
            self.warnings += (warning,)

    def filter_with(self, filtering: str) -> None:
        """From here on, this digest of filters and key lists decides which events count."""
        if filtering != self.filtering:
            if self.replaying:
                self.warn(REBUILT_CHANGED)
            self.filtering, self.filtering_since = filtering, max(self.next_offset, self.committed)

    def to_commit(self) -> CommittedOffset:
        metadata = CommitMetadata(
            streamgauge=METADATA_VERSION,
            topic_id=self.topic_id,
            first_offset=self.first_offset,
            records=self.records,
            first_partitions=self.first_partitions,
            pipeline=self.revision.digest,
            filtering=self.filtering,
            filtering_since=self.filtering_since,
            published_until=self.published_until,
            lost=RECORDS_LOST in self.warnings,
            corrected_from=self.corrected_from,
            reset_at=self.reset_at,
        )
        return CommittedOffset(self.next_offset, metadata)

    def position(self) -> Position:
        return Position(
            topic_id=self.topic_id,
            first_offset=self.first_offset,
            next_offset=self.next_offset,
            records=self.records,
            replay_until=self.committed,
            first_partitions=self.first_partitions,
            pipeline=self.revision.digest,
            revision=self.revision.number,
            warnings=self.warnings,
            recounted_at=self.recounted_at,
            reset_at=self.reset_at,
        )
