"""Trying each command that the services use, on keys that expire and are deleted at once."""

import secrets
from collections import defaultdict
from collections.abc import Iterator

from redis import Redis, ResponseError

from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.cluster import nodes_of
from streamgauge.store.conditional_write import ConditionalWrite
from streamgauge.store.connection import Command, replies_to
from streamgauge.store.key_lists.layout import FilterKeys
from streamgauge.store.replication import key_on_each_primary

_EXPIRY_MS = 60_000

ON_ABSENT_KEY: tuple[Command, ...] = (
    *(("GET",), ("GETRANGE", 0, 0), ("EXISTS",), ("PERSIST",), ("DEL",), ("UNLINK",)),
    *(("EXPIRE", 1), ("TTL",), ("PEXPIRE", 1), ("LLEN",), ("LRANGE", 0, 0)),
    *(("HGET", "f"), ("HMGET", "f"), ("HGETALL",), ("HVALS",), ("HEXISTS", "f")),
    *(("HLEN",), ("HDEL", "f")),
    *(("ZRANGE", 0, 0), ("ZRANGEBYSCORE", 0, 0), ("ZCOUNT", 0, 0), ("ZSCORE", "m")),
    *(("ZRANDMEMBER", 1), ("ZREM", "m")),
)
"""Each command's name, and the arguments after its key."""
MAKING_A_KEY: tuple[Command, ...] = (
    *(("SET", "", "PX", _EXPIRY_MS), ("HSET", "f", ""), ("HSETNX", "f", ""), ("RPUSH", "")),
    *(("ZADD", 0, "m"), ("ZINCRBY", 1, "m")),
)
WITHOUT_A_KEY: tuple[Command, ...] = (("PING",), ("ECHO", ""), ("SCAN", 0, "COUNT", 1))

Refusals = dict[str, list[str]]
"""The names of the commands that were refused, by the server's reason."""


def try_commands(redis: Redis, pipeline: PipelineSettings) -> Refusals:
    """Under each pattern of keys, and on each primary. Raises RedisError."""
    outcomes = [one for key in _keys(redis, pipeline) for one in _try_key(redis, key)]
    for node in nodes_of(redis).values():
        outcomes += zip(WITHOUT_A_KEY, replies_to(node, *WITHOUT_A_KEY), strict=True)
    refusals: Refusals = defaultdict(list)
    for (name, *_), reply in outcomes:
        if isinstance(reply, ResponseError):
            # Without the command's own name, so that one reason covers many.
            reason = str(reply).replace(f"the '{str(name).lower()}' command", "them")
            refusals[reason.rstrip(". ")].append(str(name))
        elif isinstance(reply, Exception):
            raise reply
    return {reason: sorted(set(names)) for reason, names in refusals.items()}


def _keys(redis: Redis, pipeline: PipelineSettings) -> Iterator[str]:
    name, own = pipeline.name, f"check:{secrets.token_hex(8)}"
    yield f"streamgauge:{{{name}}}:{own}"
    for topic in pipeline.topics.consumed:
        before = f"streamgauge:{{{name}:{topic}:"
        yield from key_on_each_primary(redis, before, f"}}:checkpoint:{own}").values()
    yield from (FilterKeys(name, one.name).prefix + own for one in pipeline.filters)


def _try_key(redis: Redis, key: str) -> list[tuple[Command, object]]:
    unlink = ("UNLINK", key)
    commands: list[Command] = [(name, key, *rest) for name, *rest in ON_ABSENT_KEY]
    commands.append(ConditionalWrite(None, b"", b"", also=[unlink]).script_call())
    outcomes = list(zip(commands, replies_to(redis, *commands), strict=True))
    refused = {name for (name, *_), reply in outcomes if isinstance(reply, Exception)}
    if refused & {"UNLINK", "PEXPIRE"}:
        # No key is made that might stay.
        return outcomes
    commands = []
    for name, *rest in MAKING_A_KEY:
        commands += [(name, key, *rest), ("PEXPIRE", key, _EXPIRY_MS), unlink]
    return [*outcomes, *zip(commands, replies_to(redis, *commands), strict=True)]
