"""Who is in a consumer group, and which offsets it has, seen from outside it."""

import os
import re
import secrets
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.offsets import CommittedOffset, read_metadata, tp_of
from streamgauge.kafka.settings import new_admin
from streamgauge.kafka.topics import TIMEOUT, BrokerUnavailableError
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings

T = TypeVar("T")

_PAUSE_SECONDS = 0.25
_SERVICE_NAME = re.compile(r".*-\d+-[0-9a-f]{6}")
_NEVER = 3_000.0
"""librdkafka may abort the process when a request to a group's coordinator times out."""


class GroupDeniedError(StreamgaugeError):
    """A consumer group that this user may not describe."""


def new_service_name() -> str:
    """A worker's is also its `client.id` in the group, by which it is told from other programs."""
    return f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"


def is_worker(client_id: str) -> bool:
    return _SERVICE_NAME.fullmatch(client_id) is not None


def describe_group(pipeline: PipelineSettings) -> Any:
    """The client's description, or None if there is no such group. Raises StreamgaugeError."""
    return _patiently(pipeline, description)


def member_ids(pipeline: PipelineSettings) -> list[str]:
    """The `client.id` of each member."""
    description = describe_group(pipeline)
    return [member.client_id for member in description.members] if description else []


def all_offsets(pipeline: PipelineSettings) -> dict[TopicPartition, CommittedOffset]:
    """On every topic that this user may describe. Raises StreamgaugeError."""
    return _patiently(pipeline, _offsets)


def _patiently(pipeline: PipelineSettings, ask: Callable[[AdminClient, str], T]) -> T:
    """A coordinator takes a moment to be chosen, on a new cluster or after a broker's end.

    Each try has a new client, since one that was sent to a dead coordinator may wait for ever.
    """
    deadline = time.monotonic() + 2 * TIMEOUT
    while time.monotonic() < deadline:
        with suppress(BrokerUnavailableError):
            return ask(new_admin(pipeline), pipeline.name)
        time.sleep(_PAUSE_SECONDS)
    return ask(new_admin(pipeline), pipeline.name)


def description(admin: AdminClient, group: str) -> Any:
    """One try of `describe_group`."""
    options: dict[str, Any] = {"request_timeout": _NEVER, "include_authorized_operations": True}
    return _result(admin.describe_consumer_groups([group], **options)[group], group)


def _offsets(admin: AdminClient, group: str) -> dict[TopicPartition, CommittedOffset]:
    # librdkafka crashes if the second request reaches a broker that is not the coordinator.
    description(admin, group)
    wanted = [ConsumerGroupTopicPartitions(group)]
    found = _result(admin.list_consumer_group_offsets(wanted, request_timeout=_NEVER)[group], group)
    return {
        tp_of(one): CommittedOffset(one.offset, read_metadata(one.metadata))
        for one in (found.topic_partitions or () if found else ())
        if one.offset >= 0
    }


def _result(answer: Future[Any], group: str) -> Any:
    try:
        return answer.result(TIMEOUT)
    except TimeoutError:
        raise BrokerUnavailableError(
            f"the coordinator of the group {group} does not answer"
        ) from None
    except KafkaException as failure:
        error = failure.args[0]
        if error.code() == KafkaError.GROUP_ID_NOT_FOUND:
            return None
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise GroupDeniedError(
                f"Kafka does not let this user into the consumer group {group}: allow Read on it"
            ) from failure
        raise BrokerUnavailableError(
            f"cannot ask about the group {group}: {error.str()}"
        ) from failure
