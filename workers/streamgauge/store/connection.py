"""Talking to Redis: one server or a Cluster, with or without a password and TLS."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast
from urllib.parse import parse_qs, urlsplit

from redis import Redis, RedisCluster, RedisError, exceptions
from redis.backoff import ConstantBackoff, NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.telemetry.logs import Redactor

Command = Sequence[str | bytes | int | memoryview]

_TIMEOUTS: dict[str, Any] = {"socket_connect_timeout": 3, "socket_timeout": 10}
_FIRST_CONTACT: dict[str, Any] = {"socket_connect_timeout": 3, "socket_timeout": 5}
_OPTIONS = ("db", "username", "password", "socket_timeout", "socket_connect_timeout")
_TLS_OPTIONS = (
    *("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile", "ssl_password"),
    *("ssl_cert_reqs", "ssl_check_hostname"),
)


class StoreUnavailableError(StreamgaugeError, RedisError):
    """A Redis that could not be reached, or refused the login."""


@contextmanager
def _as_redis_error() -> Iterator[None]:
    try:
        yield
    except exceptions.RedisClusterException as error:
        raise StoreUnavailableError(str(error)) from error


class _Cluster(RedisCluster):
    """Fails only with RedisError, as the client of one server does."""

    execute_command = _as_redis_error()(RedisCluster.execute_command)

    def pipeline(self, transaction: Any = None, shard_hint: Any = None) -> Any:
        pipeline = super().pipeline(transaction, shard_hint)  # type: ignore[no-untyped-call]
        pipeline.execute = _as_redis_error()(pipeline.execute)
        return pipeline


def connect(pipeline: PipelineSettings) -> Redis:
    """A thread-safe client whose calls raise RedisError in seconds.

    Asks the server once whether it is part of a Cluster. Raises UsageError or
    StoreUnavailableError.
    """
    url = pipeline.redis.url
    if not url:
        raise UsageError(
            "no Redis address: pass --redis URL, set STREAMGAUGE_REDIS, or set url under [redis]"
        )
    address = _checked_address(url)
    try:
        if _is_cluster(url, pipeline.name):
            retry = Retry(ConstantBackoff(0.2), 2)
            return cast(Redis, _Cluster.from_url(url, retry=retry, **_TIMEOUTS))
    except (RedisError, exceptions.RedisClusterException) as error:
        raise StoreUnavailableError(Redactor(pipeline)(_explain(url, address, error))) from None
    return Redis.from_url(url, retry=Retry(NoBackoff(), 1), **_TIMEOUTS)


def send(redis: Redis, *commands: Command) -> list[Any]:
    """In one round trip. Raises the first error itself: the client's would quote stored bytes."""
    pipeline: Any = redis.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    replies: list[Any] = pipeline.execute(raise_on_error=False)
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


def _checked_address(url: str) -> str:
    """The server's address without credentials. A wrong URL is never quoted: it may hold some."""
    malformed = UsageError(
        "the Redis address must be a URL such as redis://HOST:6379/0 or "
        "rediss://USER:PASSWORD@HOST:6379, with any of /?#@% in the password percent-encoded"
    )
    try:
        parts, parsed = urlsplit(url), parse_url(url)
    except ValueError:
        raise malformed from None
    if parts.scheme != "unix" and (
        not parts.hostname or parts.fragment or parts.path.strip("/0123456789")
    ):
        raise malformed
    known = _OPTIONS + _TLS_OPTIONS if parts.scheme == "rediss" else _OPTIONS
    if not set(parse_qs(parts.query, keep_blank_values=True)) <= set(known):
        tls = "" if parts.scheme == "rediss" else ". TLS options need rediss://"
        raise UsageError(f"the Redis URL takes only the options {', '.join(known)}{tls}")
    return parts.path if parts.scheme == "unix" else f"{parts.hostname}:{parsed.get('port', 6379)}"


def _is_cluster(url: str, name: str) -> bool:
    with Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_FIRST_CONTACT) as server:
        try:
            server.exists(f"streamgauge:{{{name}}}:epoch")
        except (exceptions.AskError, exceptions.ClusterDownError):
            return True
        except exceptions.BusyLoadingError:
            pass
        try:
            server.execute_command("CLUSTER SLOTS")
        except (exceptions.ResponseError, exceptions.BusyLoadingError):
            return False
    return True


def _explain(url: str, address: str, error: Exception) -> str:
    cause = str(error).rstrip(". ")
    if isinstance(error, exceptions.AuthenticationError):
        return f"Redis at {address} refused the login: check the user and password in its URL"
    if isinstance(error, exceptions.ResponseError):
        return f"Redis at {address} refused a first request: {cause}"
    if url.startswith("rediss"):
        fix = "Check the address, that the server speaks TLS, and the URL's ssl_ options"
    else:
        fix = "Check the address; a server that speaks TLS needs rediss://"
    return f"cannot reach Redis at {address}: {cause}. {fix}"
