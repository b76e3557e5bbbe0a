"""Decoded records on their way from a fetch to their partitions' states.

A fetch is decoded at once, while it is in the processor's cache and whichever
partitions it is from. Sketches prefer far larger batches, so its columns then wait for more.
"""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import NamedTuple

from confluent_kafka import Message

from streamgauge.engine.ordering.records import TaggedRecords, Tags
from streamgauge.events.decoded import DecodedBatch

_MESSAGE_OVERHEAD = 250


class OutputMode(Enum):
    """The outputs that a run of records has."""

    ALL = "all"
    REPARTITION_ONLY = "repartition only"
    """Read again after `reset`, so they have been forwarded or rejected before."""
    NONE = "none"
    """Replayed below the group's offset, so all of their outputs have been delivered."""


class Fetched:
    """The records of one topic in one fetch. Only those of the repartition topic have `tags`."""

    def __init__(
        self,
        messages: Sequence[Message],
        batch: DecodedBatch,
        tags: Tags | None,
        keep_records: bool,
    ) -> None:
        self.messages: Sequence[Message] | Mapping[int, Message] = messages
        self.batch = batch
        self.tags = tags
        self.keep_records = keep_records
        """Whether more than the columns and the rejected records will be read."""

    def trim(self) -> int:
        """Let go of what will not be read, and return roughly the memory that stays."""
        if not self.keep_records:
            self.messages = {row: self.messages[row] for row, _ in self.batch.rejected}
            self.batch = self.batch.without_records()
        held = self.messages.values() if isinstance(self.messages, Mapping) else self.messages
        return self.batch.nbytes + sum(map(len, held)) + _MESSAGE_OVERHEAD * len(held)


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


def offset_of(message: Message) -> int:
    return message.offset() or 0
