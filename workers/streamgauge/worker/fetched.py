"""Decoded records on their way from a fetch to their partitions' states.

A fetch is decoded at once, while it is in the processor's cache and whichever
partitions it is from. Sketches prefer far larger batches, so its columns then wait for more.
"""

from enum import Enum
from typing import NamedTuple

from streamgauge.arrays import Ints, ints_of
from streamgauge.engine.ordering.records import TaggedRecords, Tags
from streamgauge.events.decoded import DecodedBatch
from streamgauge.kafka.messages import MessageColumns, Messages


class OutputMode(Enum):
    """The outputs that a run of records has."""

    ALL = "all"
    REPARTITION_ONLY = "repartition only"
    """Read again after `reset`, so they have been forwarded or rejected before."""
    NONE = "none"
    """Replayed below the group's offset, so all of their outputs have been delivered."""


class Fetched:
    """The records of one topic in one fetch.

    Only those of the repartition topic have `tags`, and their messages then lack that header.
    """

    def __init__(
        self, messages: Messages, batch: DecodedBatch, tags: Tags | None, keep_records: bool
    ) -> None:
        self.batch = batch
        self.tags = tags
        self.keep_records = keep_records
        """Whether more than the columns and the rejected records will be read."""
        self._messages: Messages | None = messages
        self._kept_rows: Ints | None = None

    def messages(self, rows: Ints) -> MessageColumns:
        assert self._messages is not None
        kept = self._kept_rows
        return self._messages.take(rows if kept is None else kept.searchsorted(rows))

    def trim(self) -> int:
        """Let go of what will not be read, and return roughly the memory that stays."""
        if not self.keep_records:
            rejected = self.batch.rejected
            rows = ints_of((row for row, _ in rejected), len(rejected))
            self._messages, self._kept_rows = self.messages(rows) if rejected else None, rows
            self.batch = self.batch.without_records()
        return self.batch.nbytes + (self._messages.nbytes if self._messages else 0)


class Undecoded(NamedTuple):
    """Records of the repartition topic in one fetch, which are decoded when their turn comes."""

    records: TaggedRecords

    def trim(self) -> int:
        return int(self.records.sizes.sum())


class RecordRun(NamedTuple):
    """A run of consecutive records of one partition."""

    fetched: Fetched | Undecoded
    rows: slice
    first_offset: int
    next_offset: int
    mode: OutputMode
