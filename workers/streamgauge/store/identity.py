"""Which Kafka cluster and input a pipeline's name stands for in one Redis."""

from collections.abc import Collection

import msgspec
from redis import Redis

from streamgauge.errors import UsageError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.store.connection import send


class NameTakenError(UsageError):
    """A `name` whose consumer group or state belongs to something else."""


class Identity(msgspec.Struct, frozen=True):
    """What is stored, as JSON. An empty `cluster` is unknown."""

    inputs: tuple[str, ...]
    cluster: str = ""


def require_same_input(pipeline: PipelineSettings, known: Collection[str], where: str) -> None:
    """Adding a topic, or removing one, is an edit. Doing both is taken for another pipeline."""
    inputs = set(pipeline.input.topics)
    if inputs - set(known) and set(known) - inputs:
        now, before = ", ".join(sorted(inputs)), ", ".join(sorted(known))
        raise _taken(pipeline, f"{where} is that of a pipeline that reads {before}, not {now}")


def _taken(pipeline: PipelineSettings, evidence: str) -> NameTakenError:
    return NameTakenError(
        f"the name {pipeline.name} is taken, so nothing was changed: {evidence}. Give this "
        "pipeline a name of its own. If it is meant to replace that one, stop the other, and "
        "give --take-over to `streamgauge reset`, or to a worker to keep the state"
    )


class IdentityStore:
    """One pipeline's identity. Every method may block on Redis and raise RedisError."""

    def __init__(self, redis: Redis, pipeline: PipelineSettings) -> None:
        self._redis, self._pipeline = redis, pipeline
        self._key = f"streamgauge:{{{pipeline.name}}}:identity"

    def read(self) -> Identity | None:
        """None if no worker has used the name in this Redis since it was reset."""
        (stored,) = send(self._redis, ("GET", self._key))
        try:
            return msgspec.json.decode(stored or b"", type=Identity)
        except (msgspec.DecodeError, UnicodeDecodeError):
            # The first release stored none, but did list the topics that it read.
            counts = CheckpointStore(self._redis, self._pipeline.name).partition_counts()
            inputs = tuple(name for name in counts if not self._pipeline.topics.is_own(name))
            return Identity(inputs) if inputs else None

    def require_same(self, cluster: str = "") -> Identity | None:
        """Raises NameTakenError. Returns what `read` does."""
        if (known := self.read()) is not None:
            require_same_input(self._pipeline, known.inputs, "its state in Redis")
            if cluster and known.cluster not in ("", cluster):
                evidence = f"its state in Redis is of the Kafka cluster {known.cluster}"
                raise _taken(self._pipeline, f"{evidence}, not {cluster}")
        return known

    def claim(self, cluster: str) -> None:
        """Unless it has been claimed. Of two that start at once, one has this for its own."""
        send(self._redis, ("SET", self._key, self._encoded(cluster), "NX"))

    def replace(self, cluster: str) -> None:
        send(self._redis, ("SET", self._key, self._encoded(cluster)))

    def delete(self) -> None:
        send(self._redis, ("UNLINK", self._key))

    def _encoded(self, cluster: str) -> bytes:
        return msgspec.json.encode(Identity(self._pipeline.input.topics, cluster))
