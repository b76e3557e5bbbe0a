"""What is known of each partition, and the warnings that follow from that alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct

from streamgauge.engine.ordering.marks import SourceProgress
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.tables.pieces import PieceList
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.names import TopicPartition


class Heartbeat(Struct, frozen=True):
    """An agent's sign of life, stored as JSON beside the manifest at every commit."""

    owner: str
    """Empty once the worker has shut down."""
    at: int
    at_end: bool
    end_offset: int
    """The end of the partition, as far as the agent knows."""
    open_transaction: bool = False
    """Whether a transaction that is still open hides records beyond that end."""
    covered_at: int | None = None
    """The checkpoint has all that had been written to the partition by this time."""
    record_at: int | None = None
    """When a record last came, or an open transaction was last seen."""
    held_from: int | None = None
    """The offset of the first record that the checkpoint holds back, to put it in time order."""
    source: SourceProgress | None = None
    """Where order is needed, how far an input partition has come. For the other workers."""
    keeps_up: bool = False
    """Whether that partition has been read up to the last end that its leader gave."""

    @property
    def has_finished(self) -> bool:
        """Whether the worker shut down at the end of the partition."""
        return self.at_end and not self.owner and not self.open_transaction

    @property
    def quiet_for(self) -> int | None:
        """For how many ms the partition is known to have been at its end with no record."""
        if not self.at_end or self.covered_at is None or self.record_at is None:
            return None
        return self.covered_at - self.record_at


class PartitionReport(NamedTuple):
    """One partition as its last checkpoint has it. Without a checkpoint it has no `state`."""

    tp: TopicPartition
    state: PartitionState | None = None
    heartbeat: Heartbeat | None = None
    next_offset: int = 0
    rebuilding: bool = False
    """Whether the agent is replaying records that had been counted before."""
    warnings: tuple[ResultWarning, ...] = ()
    first_offset: int = 0
    pieces: Mapping[str, PieceList] = {}
    """By table."""
    recounted_at: int = 0
    """When a rebuild went on without records that had been counted; 0 if never."""


def checkpoint_warnings(reports: Sequence[PartitionReport]) -> Iterator[ResultWarning]:
    yield from dict.fromkeys(warning for report in reports for warning in report.warnings)
    if missing := [report.tp for report in reports if report.state is None]:
        yield ResultWarning("partition_missing", f"no checkpoint yet for {listed(missing)}")
    if behind := [report.tp for report in reports if report.rebuilding]:
        yield ResultWarning("rebuilding", f"still rebuilding {listed(behind)} from the log")


def listed(tps: list[TopicPartition]) -> str:
    """A short phrase such as "partitions 1, 3 of clicks"."""
    phrases = []
    for topic in dict.fromkeys(tp.topic for tp in tps):
        numbers = [str(tp.partition) for tp in tps if tp.topic == topic]
        shown = ", ".join(numbers[:8]) + (" and more" if len(numbers) > 8 else "")
        phrases.append(f"partition{'s' * (len(numbers) > 1)} {shown} of {topic}")
    return "; ".join(phrases)
