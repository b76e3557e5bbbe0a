"""Where logs begin and end, and where the consumer group stands in them."""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import closing
from typing import Any, NamedTuple

import confluent_kafka
import msgspec
from confluent_kafka import IsolationLevel, KafkaError, KafkaException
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
_NO_OFFSETS = (
    "the group's offsets did not come: its coordinator does not answer, or the transaction of a "
    "worker that died has yet to time out"
)
_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError._AUTHENTICATION)
"""Any other failure to give an offset may pass: a leader's move shows as one of a dozen errors."""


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
    reset_at: int = 0
    """When the pipeline was last reset, in ms since 1970."""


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
        try:
            found = consumer.committed([PartitionOffset(*tp) for tp in tps], TIMEOUT)
        except KafkaException as failure:
            if (code := failure.args[0].code()) != KafkaError._TIMED_OUT:
                raise
            raise KafkaException(KafkaError(code, _NO_OFFSETS)) from failure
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
    earliest = _SPECS.earliest(), IsolationLevel.READ_UNCOMMITTED
    return _offsets(tps, lambda unknown: _ask(admin, unknown, *earliest))


def log_ends(admin: AdminClient, tps: Sequence[TopicPartition], *, stable: bool) -> Offsets:
    """`stable` ends lie before any open transaction. The embedded broker's are too low."""
    return _offsets(tps, lambda unknown: ask_log_ends(admin, unknown, stable=stable))


def _offsets(
    tps: Sequence[TopicPartition],
    ask: Callable[[Sequence[TopicPartition]], dict[TopicPartition, Future[Any]]],
) -> Offsets:
    """Waits a while for partitions that are new, or whose leaders are moving."""
    found: Offsets = {}
    deadline = time.monotonic() + TIMEOUT
    while unknown := [tp for tp in tps if tp not in found]:
        for tp, answer in ask(unknown).items():
            try:
                found[tp] = offset_in(answer)
            except KafkaException as failure:
                error = failure.args[0]
                if error.code() in _DENIED or time.monotonic() > deadline:
                    raise KafkaException(
                        KafkaError(error.code(), f"{tp}: {error.str()}")
                    ) from failure
        if len(found) < len(tps):
            time.sleep(0.1)
    return found


def ask_log_ends(
    admin: AdminClient, tps: Sequence[TopicPartition], *, stable: bool
) -> dict[TopicPartition, Future[Any]]:
    """Does not block. Each answer is for `offset_in`."""
    isolation = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
    return _ask(admin, tps, _SPECS.latest(), isolation)


def offset_in(answer: Future[Any]) -> int:
    """Raises KafkaException. If a leader is down, librdkafka may give -1 or -1001, and no error."""
    if isinstance(failure := answer.exception(), KafkaException):
        # The future's own exception would make a reference cycle with its traceback.
        raise KafkaException(*failure.args)
    offset: int = answer.result().offset
    if offset < 0:
        raise KafkaException(KafkaError(KafkaError.LEADER_NOT_AVAILABLE))
    return offset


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
