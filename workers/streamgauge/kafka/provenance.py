"""The headers that say where a forwarded or rejected event came from. Their values are text."""

from collections.abc import Sequence
from typing import NamedTuple

from streamgauge import compiled
from streamgauge.arrays import Ints
from streamgauge.byte_strings import Strings, decimal_strings, packed, take_strings
from streamgauge.events.batch import Headers
from streamgauge.pipeline.names import TopicPartition

TOPIC = "streamgauge.topic"
PARTITION = "streamgauge.partition"
OFFSET = "streamgauge.offset"
REASON = "streamgauge.reason"
TIMESTAMP = "streamgauge.timestamp"
"""Only on a record whose own timestamp the topic refused."""


class Provenance(NamedTuple):
    """A record's place on its input topic and, if it was rejected, why."""

    topic: str
    partition: int
    offset: int
    reason: str | None = None

    def headers(self) -> list[tuple[str, bytes | None]]:
        """To follow the record's own headers."""
        headers: list[tuple[str, bytes | None]] = [
            (TOPIC, self.topic.encode()),
            (PARTITION, b"%d" % self.partition),
            (OFFSET, b"%d" % self.offset),
        ]
        if self.reason is not None:
            headers.append((REASON, _encoded(self.reason)))
        return headers


def provenance_columns(
    sources: Sequence[TopicPartition], source_of: Ints, offsets: Ints, reasons: list[str] | None
) -> list[tuple[str, Strings]]:
    """`Provenance.headers` of many records. `source_of` has each one's index into `sources`."""

    def by_source(values: Strings) -> Strings:
        return take_strings(packed(values) if compiled.in_use else values, source_of)

    columns = [
        (TOPIC, by_source([source.topic.encode() for source in sources])),
        (PARTITION, by_source([b"%d" % source.partition for source in sources])),
        (OFFSET, decimal_strings(offsets)),
    ]
    return columns if reasons is None else [*columns, (REASON, list(map(_encoded, reasons)))]


def _encoded(reason: str) -> bytes:
    return reason.encode(errors="backslashreplace")


def read_provenance(headers: Headers | None) -> Provenance | None:
    """None if the headers do not have it. Of repeated headers the last counts."""
    texts = {key: (value or b"").decode(errors="replace") for key, value in headers or ()}
    try:
        return Provenance(
            texts[TOPIC], int(texts[PARTITION]), int(texts[OFFSET]), texts.get(REASON)
        )
    except (KeyError, ValueError):
        return None
