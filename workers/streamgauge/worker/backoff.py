"""Waiting out a server that is unavailable, with a back-off and a limit."""

import logging
import random
import time

from confluent_kafka import KafkaException
from redis import RedisError
from redis.exceptions import RedisClusterException

from streamgauge.errors import StreamgaugeError
from streamgauge.events.formats.registry import RegistryUnavailableError
from streamgauge.kafka.topics import BrokerUnavailableError
from streamgauge.worker.delivery import InDoubtError

_log = logging.getLogger(__name__)

RETRIABLE = (
    KafkaException,
    BrokerUnavailableError,
    InDoubtError,
    RedisError,
    RedisClusterException,
    RegistryUnavailableError,
)
"""Failures after which the same call may succeed."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


def cause_of(error: Exception) -> str:
    if isinstance(error, KafkaException):
        return f"Kafka: {error.args[0].str()}"
    if isinstance(error, InDoubtError):
        return f"Kafka left a transaction in doubt: {error}"
    return str(error) if isinstance(error, StreamgaugeError) else f"Redis: {error}"


class Backoff:
    """The retries of one activity, such as "commit"."""

    def __init__(self, activity: str, timeout: float) -> None:
        self._activity = activity
        self._timeout = timeout
        self._retry_at = self._pause = 0.0
        self.since: float | None = None
        self.reason: str | None = None
        """None while all is well."""

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._retry_at

    def note(self, error: Exception, tried_at: float) -> None:
        """`tried_at`: when the try began. Raises StreamgaugeError once the timeout has run out."""
        now, reason = time.monotonic(), f"cannot {self._activity}: {cause_of(error)}"
        since = self.since or tried_at
        if now - since > self._timeout:
            raise StreamgaugeError(f"gave up after {now - since:.0f} s: {reason}") from error
        if reason != self.reason:
            _log.warning("%s; trying again", reason)
        self.reason, self.since = reason, since
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        self._retry_at = now + self._pause * random.uniform(0.5, 1)

    def clear(self) -> None:
        if self.reason is not None:
            _log.info("can %s again", self._activity)
        self.since, self.reason, self._retry_at, self._pause = None, None, 0.0, 0.0
