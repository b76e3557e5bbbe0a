"""Talking to Redis: one server, Sentinels' primary or a Cluster, with or without TLS."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast

from redis import Redis, RedisError, exceptions
from redis.backoff import ConstantBackoff, NoBackoff
from redis.retry import Retry

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.cluster import ClusterClient
from streamgauge.store.failover import NotPrimaryError, PrimaryPool
from streamgauge.store.redis_url import RedisUrl, parse_redis_url
from streamgauge.store.sentinels import NoPrimaryError
from streamgauge.telemetry.logs import Redactor

Command = Sequence[str | bytes | int | memoryview]

_TIMEOUTS: dict[str, Any] = {"socket_connect_timeout": 3, "socket_timeout": 4}
"""A worker that a hung primary has held up waits as long again for its next commit."""


class StoreUnavailableError(StreamgaugeError, RedisError):
    """A Redis that could not be reached, or refused the login."""


def connect(pipeline: PipelineSettings) -> Redis:
    """A thread-safe client that follows a failover, and whose calls raise RedisError in seconds.

    Asks the server once whether it is part of a Cluster. Raises UsageError or
    StoreUnavailableError.
    """
    if not pipeline.redis.url:
        raise UsageError(
            "no Redis address: pass --redis URL, set STREAMGAUGE_REDIS, or set url under [redis]"
        )
    url = parse_redis_url(pipeline.redis.url)
    try:
        if _is_cluster(url, pipeline.name):
            retry = Retry(ConstantBackoff(0.2), 2)
            return cast(Redis, ClusterClient(url=pipeline.redis.url, retry=retry, **_TIMEOUTS))
    except (RedisError, exceptions.RedisClusterException) as error:
        raise StoreUnavailableError(Redactor(pipeline)(_explain(url, error))) from None
    return _client(url, retries=1)


def send(redis: Redis, *commands: Command) -> list[Any]:
    """In one round trip. Raises the first error itself: the client's would quote stored bytes."""
    replies = replies_to(redis, *commands)
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


def replies_to(redis: Redis, *commands: Command) -> list[Any]:
    """In one round trip. The reply to a command that was refused is its error."""
    pipeline: Any = redis.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    replies: list[Any] = pipeline.execute(raise_on_error=False)
    return replies


def require_primary(redis: Redis, pipeline: PipelineSettings) -> None:
    """For a service's start, as a replica serves only readers. Raises StoreUnavailableError."""
    try:
        redis.unlink(f"streamgauge:{{{pipeline.name}}}:absent")
    except NotPrimaryError as error:
        address = parse_redis_url(pipeline.redis.url or "").address
        raise StoreUnavailableError(f"cannot write to Redis at {address}: {error}") from None
    except RedisError:
        # Whatever else is wrong, the service's own work reports it or waits it out.
        return


def _client(url: RedisUrl, retries: int) -> Redis:
    return Redis.from_pool(PrimaryPool(url, retry=Retry(NoBackoff(), retries), **_TIMEOUTS))


def _is_cluster(url: RedisUrl, name: str) -> bool:
    with _client(url, retries=0) as server:
        try:
            server.exists(f"streamgauge:{{{name}}}:epoch")
        except (exceptions.AskError, exceptions.ClusterDownError):
            return True
        except exceptions.BusyLoadingError:
            pass
        except exceptions.ResponseError as error:
            if "unknown command" in str(error):
                _refuse_sentinel(url, server)
            raise
        try:
            server.execute_command("CLUSTER SLOTS")
        except (exceptions.ResponseError, exceptions.BusyLoadingError):
            return False
    return True


def _refuse_sentinel(url: RedisUrl, server: Redis) -> None:
    """Raises UsageError, unless the server says that it is something else."""
    role, services = b"sentinel", []
    with suppress(exceptions.ResponseError):
        role, services, *_ = server.execute_command("ROLE")
    if role == b"sentinel":
        names = [name.decode(errors="replace") for name in services] or ["SERVICE"]
        scheme = "rediss" if url.tls else "redis"
        urls = " or ".join(f"{scheme}+sentinel://{url.address}/{name}" for name in sorted(names))
        raise UsageError(
            f"{url.address} is a Redis Sentinel, which holds no data: use {urls}, "
            "with the other Sentinels' addresses after commas"
        )


def _explain(url: RedisUrl, error: Exception) -> str:
    cause = str(error).rstrip(". ")
    server = f"the Redis primary of {url.address}" if url.sentinels else f"Redis at {url.address}"
    if isinstance(error, NoPrimaryError):
        return cause
    if isinstance(error, exceptions.AuthenticationError):
        return f"{server} refused the login: check the user and password in its URL"
    if isinstance(error, exceptions.ResponseError | NotPrimaryError):
        return f"{server} refused a first request: {cause}"
    if url.tls:
        fix = "Check the address, that the server speaks TLS, and the URL's ssl_ options"
    elif url.sentinels:
        fix = "Check that the address which the Sentinels announce can be reached from here"
    else:
        fix = "Check the address; a server that speaks TLS needs rediss://"
    return f"cannot reach {server}: {cause}. {fix}"
