"""The last error that librdkafka has logged. A call that times out does not say why it did."""

import logging
import time

_RECENT_SECONDS = 45.0
"""A message that repeats is logged every 30 s."""


class _LastError(logging.Handler):
    entry = (-_RECENT_SECONDS, "")

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            self.entry = (time.monotonic(), record.getMessage().rpartition("]: ")[2])


_last = _LastError()
logging.getLogger("streamgauge.kafka").addHandler(_last)


def with_client_error(stalls: list[str]) -> list[str]:
    """The stalls and, if there are any, a line with a recent error of the Kafka client."""
    at, text = _last.entry
    if stalls and time.monotonic() < at + _RECENT_SECONDS:
        return [*stalls, f"the Kafka client's last error: {text}"]
    return stalls
