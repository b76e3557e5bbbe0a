"""Where logs begin and end, and where the consumer group stands in them."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from contextlib import closing
from typing import Any, NamedTuple

import confluent_kafka
import msgspec
from confluent_kafka import IsolationLevel, KafkaException
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from msgspec import Struct, field

from streamgauge.errors import NewerFormatError
from streamgauge.kafka.settings import new_consumer
from streamgauge.kafka.topics import TIMEOUT
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings

PartitionOffset = confluent_kafka.TopicPartition
"""The client's class carries an offset and metadata too, so it goes by another name than ours."""
Offsets = dict[TopicPartition, int]

METADATA_VERSION = 1
_SPECS: Any = OffsetSpec


class CommitMetadata(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The group's commit metadata, as JSON: what a rebuild from the log must arrive at."""

    streamgauge: int
    """The version of this layout."""
    topic_id: str
    first_offset: int
    records: int
    first_partitions: int
    pipeline: str = ""
    """The digest of the pipeline file. Empty after `reset`."""
    filtering: str = field(default="", name="screening")
    """The digest of what decides which events count: the input's settings, filters and lists."""
    filtering_since: int = field(default=0, name="screening_since")
    published_until: int = field(default=0, name="quiet_until")
    """Below this offset, events were forwarded or rejected before a `reset`."""
    lost: bool = False
    corrected_from: int | None = None
    """How many of the `records` the first release filtered. It wrote no such field."""


class _Version(Struct):
    streamgauge: int


class CommittedOffset(NamedTuple):
    """The group's offset, or -1. Other tools and the embedded broker keep no metadata."""

    offset: int = -1
    metadata: CommitMetadata | None = None

    def at(self, tp: TopicPartition) -> PartitionOffset:
        metadata = msgspec.json.encode(self.metadata).decode()
        return PartitionOffset(*tp, self.offset, metadata=metadata)


def group_offsets(
    pipeline: PipelineSettings, tps: Sequence[TopicPartition], *, stable: bool = True
) -> dict[TopicPartition, CommittedOffset]:
    """Raises KafkaException, as while an open transaction may yet move a `stable` offset."""
    # Not the admin client: after a broker's restart, librdkafka may never answer this request of
    # its own, and may abort the process when it times out.
    isolation = "read_committed" if stable else "read_uncommitted"
    with closing(new_consumer(pipeline, {"isolation.level": isolation})) as consumer:
        found = consumer.committed([PartitionOffset(*tp) for tp in tps], TIMEOUT)
    require_no_error(found)
    return {
        tp_of(one): CommittedOffset(max(one.offset, -1), read_metadata(one.metadata))
        for one in found
    }


def tp_of(answer: PartitionOffset) -> TopicPartition:
    return TopicPartition(answer.topic, answer.partition)


def require_no_error(answers: Iterable[PartitionOffset]) -> None:
    for answer in answers:
        if answer.error is not None:
            raise KafkaException(answer.error)


def log_starts(admin: AdminClient, tps: Sequence[TopicPartition]) -> Offsets:
    """Raises KafkaException."""
    answers = _ask(admin, tps, _SPECS.earliest(), IsolationLevel.READ_UNCOMMITTED)
    return {tp: answer.result().offset for tp, answer in answers.items()}


def log_ends(admin: AdminClient, tps: Sequence[TopicPartition], *, stable: bool) -> Offsets:
    """`stable` ends lie before any open transaction. The embedded broker's are too low."""
    answers = ask_log_ends(admin, tps, stable=stable)
    return {tp: answer.result().offset for tp, answer in answers.items()}


def ask_log_ends(
    admin: AdminClient, tps: Sequence[TopicPartition], *, stable: bool
) -> dict[TopicPartition, Future[Any]]:
    """Does not block. Each result has an `offset`."""
    isolation = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
    return _ask(admin, tps, _SPECS.latest(), isolation)


def _ask(
    admin: AdminClient, tps: Sequence[TopicPartition], spec: OffsetSpec, isolation: IsolationLevel
) -> dict[TopicPartition, Future[Any]]:
    if not tps:
        return {}
    wanted = {PartitionOffset(*tp): spec for tp in tps}
    answers = admin.list_offsets(wanted, isolation_level=isolation, request_timeout=TIMEOUT)
    return {tp_of(one): answer for one, answer in answers.items()}


def read_metadata(metadata: str | None) -> CommitMetadata | None:
    try:
        if msgspec.json.decode(metadata or "", type=_Version).streamgauge > METADATA_VERSION:
            raise NewerFormatError("the group's offsets are a later release's: upgrade Streamgauge")
        return msgspec.json.decode(metadata or "", type=CommitMetadata)
    except msgspec.DecodeError:
        return None
