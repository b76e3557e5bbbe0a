"""Reading what earlier publishers wrote, in a time that follows the number of live keys.

Kafka compacts late, and never a topic's newest segment. So the active publisher keeps a compacted
copy of each topic in Redis, and a successor reads only the records after it.
"""

import logging
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from redis import Redis, RedisError

from streamgauge.errors import DamagedStateError, NewerFormatError, StreamgaugeError
from streamgauge.kafka.last_records import LastRecords, read_last_records
from streamgauge.kafka.topics import Topic
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.sketches.core.framing import seal_struct, unseal_struct
from streamgauge.store.topic_copies import CopyStore
from streamgauge.worker.background import in_background

FAMILY = 106
LEAST_TAIL = 5_000
"""A copy is renewed when this many more records follow it than it holds keys."""

_log = logging.getLogger(__name__)


class TopicCopy:
    """The last `most` records of each key of one topic."""

    def __init__(
        self, pipeline: PipelineSettings, admin: AdminClient, redis: Redis, name: str, most: int
    ) -> None:
        self._pipeline, self._admin, self._name, self._most = pipeline, admin, name, most
        self._store = CopyStore(redis, pipeline.name, name)
        self._due_at: int | None = None
        """In the sum of the partitions' offsets. None while the topic is being read."""

    def read(self, topic: Topic) -> LastRecords:
        """Up to the topic's end. Blocks, and raises the errors of Kafka and Redis."""
        head, data = self._store.read()
        stored, is_ours = LastRecords(), True
        try:
            stored = unseal_struct(FAMILY, data, LastRecords)
        except DamagedStateError:
            pass
        except NewerFormatError:
            is_ours = False
        reading = (self._pipeline, self._admin, self._name, topic)
        current = read_last_records(*reading, stored, self._most)
        copied, end = sum(stored.ends), sum(current.ends)
        is_void = bool(head) and (stored.topic_id != topic.id or copied > end)
        if is_void or end >= copied + LEAST_TAIL + len(current.keys):
            copied = end
            # A Redis that is full still lets a publisher work.
            with suppress(RedisError):
                if is_ours:
                    self._store.replace(head, seal_struct(FAMILY, current))
        self._due_at = copied + LEAST_TAIL + len(current.keys)
        return current

    def renew_if_due(self, topic: Topic, end: int) -> None:
        """`end` is the sum of the partitions' ends. The work is done on another thread."""
        if self._due_at is not None and end >= self._due_at:
            self._due_at = None
            in_background(lambda: self._renew(topic, end), "copy")

    def _renew(self, topic: Topic, end: int) -> None:
        try:
            self.read(topic)
        except (KafkaException, RedisError, StreamgaugeError) as error:
            _log.debug("the copy of %s was not renewed: %s", self._name, error)
        finally:
            self._due_at = self._due_at or end + LEAST_TAIL
