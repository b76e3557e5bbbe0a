"""The history of a pipeline's file, by which a worker knows that its own file is an old one."""

import hashlib
from typing import Any, NamedTuple

import msgspec
from redis import Redis

from streamgauge.engine import definitions
from streamgauge.errors import DamagedStateError, UsageError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.wall_clock import wall_clock

Outline = dict[str, definitions.Definition]
"""What a file means, by part: "pipeline", "input", or such as "queries.<name>"."""


class OlderPipelineError(UsageError):
    """A pipeline file of which another worker runs a later edit."""

    def __init__(self, evidence: str) -> None:
        super().__init__(
            f"this pipeline file is out of date: {evidence}. Start the worker with the current "
            "file or, to go back to this one on purpose, with --rollback"
        )


class Revision(NamedTuple):
    """One edit of the file. Its number is a time in ms, so that it still rises after a flush."""

    digest: str
    number: int


def outline(pipeline: PipelineSettings) -> Outline:
    """Addresses, alerts, intervals and the contents of key lists are no part of it."""
    reading = {name: repr(value) for name, value in msgspec.to_builtins(pipeline.input).items()}
    unset = msgspec.to_builtins(type(pipeline.input)(topic=()))
    return {
        "pipeline": definitions.of_pipeline(pipeline),
        # Without defaults, so that a release with one more setting makes no new revision.
        "input": {name: value for name, value in reading.items() if value != repr(unset[name])},
        **{f"filters.{one.name}": definitions.of_filter(one, pipeline) for one in pipeline.filters},
        **{f"queries.{n}": definitions.of_query(q, pipeline) for n, q in pipeline.queries.items()},
        **{f"tables.{name}": definitions.of_table(name, pipeline) for name in pipeline.tables},
    }


def digest(value: object) -> str:
    return hashlib.sha256(msgspec.json.encode(value, order="deterministic")).hexdigest()[:16]


class Revisions:
    """The edits of one pipeline's file. Every method may block on Redis and raise RedisError."""

    def __init__(self, redis: Redis, pipeline: PipelineSettings) -> None:
        self._redis: Any = redis
        self._order_key = f"streamgauge:{{{pipeline.name}}}:revisions"
        self._outlines_key = f"streamgauge:{{{pipeline.name}}}:outlines"
        self._outline = outline(pipeline)
        self._digest = digest(self._outline)

    def history(self) -> list[Revision]:
        """Oldest first."""
        ranked = self._redis.zrange(self._order_key, 0, -1, withscores=True)
        return [Revision(name.decode(), int(number)) for name, number in ranked]

    def known_parts(self) -> Outline:
        """Every part that any revision has had. Removed ones keep their state, so they count."""
        parts: Outline = {}
        for stored in self._redis.hvals(self._outlines_key):
            try:
                parts |= msgspec.json.decode(stored, type=Outline)
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise DamagedStateError(
                    f"the Redis key {self._outlines_key} is damaged: delete it"
                ) from error
        return parts

    def enter(self, *, rollback: bool = False) -> Revision:
        """Make this file the latest. Raises ChangedPipelineError or OlderPipelineError."""
        history = self.history()
        if history and history[-1].digest == self._digest:
            return history[-1]
        self.require_admissible(rollback=rollback)
        return self.renew(max(wall_clock(), history[-1].number + 1 if history else 0))

    def require_admissible(self, *, rollback: bool = False) -> None:
        """Raises as `enter` does, and changes nothing."""
        history = self.history()
        if history and history[-1].digest == self._digest:
            return
        for part, stored in self.known_parts().items():
            if part != "input" and part in self._outline:
                name = None if part == "pipeline" else part
                definitions.require_unchanged(name, stored, self._outline[part])
        if not rollback and any(earlier.digest == self._digest for earlier in history):
            raise OlderPipelineError("a worker has since been started with an edited one")

    def renew(self, number: int) -> Revision:
        """Put this file back in a history that Redis may have lost. A rollback raises `number`."""
        self._redis.hset(self._outlines_key, self._digest, msgspec.json.encode(self._outline))
        self._redis.zadd(self._order_key, {self._digest: number}, gt=True)
        stored = self._redis.zscore(self._order_key, self._digest)
        return Revision(self._digest, int(stored or number))

    def delete_all(self) -> None:
        self._redis.unlink(self._order_key, self._outlines_key)
