"""The headers that say where a forwarded or rejected event came from. Their values are text."""

from typing import NamedTuple

from streamgauge.events.batch import Headers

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
            headers.append((REASON, self.reason.encode(errors="backslashreplace")))
        return headers


def read_provenance(headers: Headers | None) -> Provenance | None:
    """None if the headers do not have it. Of repeated headers the last counts."""
    texts = {key: (value or b"").decode(errors="replace") for key, value in headers or ()}
    try:
        return Provenance(
            texts[TOPIC], int(texts[PARTITION]), int(texts[OFFSET]), texts.get(REASON)
        )
    except (KeyError, ValueError):
        return None
