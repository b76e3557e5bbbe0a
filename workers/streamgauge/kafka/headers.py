"""Reading records' headers. Kafka stores any bytes as a name, and confluent-kafka wants UTF-8."""

import gc
import logging
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from confluent_kafka import Message

from streamgauge.events.batch import Headers
from streamgauge.telemetry.logs import RepeatFilter

_UNREADABLE = (SystemError, UnicodeDecodeError)

_log = logging.getLogger(__name__)
_log.addFilter(RepeatFilter(60, lambda record: record.name))


class RecordAddress(NamedTuple):
    """Where a record is."""

    topic: str | None
    partition: int | None
    offset: int | None


def warn_of_lost_header(at: RecordAddress) -> None:
    _log.warning(
        "offset %s of partition %s of %s loses a header, whose name is not UTF-8",
        *(at.offset, at.partition, at.topic),
    )


def all_headers(messages: Sequence[Message]) -> list[Headers | None]:
    try:
        return cast(list[Headers | None], list(map(Message.headers, messages)))
    except _UNREADABLE:
        return list(map(_without_unreadable, messages))


def headers_of(message: Message) -> list[tuple[str, bytes | None]]:
    try:
        return list(_read(message) or ())
    except _UNREADABLE:
        return _without_unreadable(message)


def _read(message: Message) -> Headers | None:
    # It returns with its error still set. A direct call, once optimised, would not notice that.
    return cast(Headers | None, operator.call(Message.headers, message))


def _without_unreadable(message: Message) -> list[tuple[str, bytes | None]]:
    """After its error the message keeps a pair with a null pointer for a name, fatal to touch."""
    pairs: Any = None
    for _ in range(2):
        try:
            pairs = _read(message) or []
        except _UNREADABLE:
            continue
    whole = [pair for pair in pairs or () if len(gc.get_referents(pair)) == 2]
    if pairs is None or len(whole) < len(pairs):
        warn_of_lost_header(RecordAddress(message.topic(), message.partition(), message.offset()))
        message.set_headers(cast(Any, whole))
    return whole
