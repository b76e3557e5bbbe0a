"""Why services have stalled or stopped, kept in Redis for `status`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Literal

import msgspec
from redis import Redis, RedisError, ResponseError
from redis.exceptions import NoPermissionError

from streamgauge.errors import StreamgaugeError
from streamgauge.store.connection import send
from streamgauge.telemetry.logs import Redactor, printable
from streamgauge.telemetry.watchdog import watchdog
from streamgauge.wall_clock import wall_clock

_CURRENT_MS = 15_000
_KEPT_MS = 86_400_000
_LONGEST_CAUSE = 2_000
_WOULD_WRITE = "#!lua\nreturn 1"
"""Redis refuses a script with that first line whenever it would refuse a write."""


class Stall(msgspec.Struct, frozen=True):
    """One service's report, as JSON."""

    service: Literal["worker", "publisher"]
    name: str
    at: int
    causes: tuple[str, ...]
    stopped: bool = False
    """Whether it has exited. The last such report of each kind of service is kept."""


class StallStore:
    """A hash of one pipeline's stalls. Methods may block on Redis and raise RedisError."""

    def __init__(self, redis: Redis, name: str) -> None:
        self._redis = redis
        self._key = f"streamgauge:{{{name}}}:stalls"

    def read(self) -> list[Stall]:
        return [stall for stall in self._read().values() if stall is not None]

    def write(self, stall: Stall) -> None:
        """One without causes takes back the last."""
        field = stall.service if stall.stopped else stall.name
        if not stall.causes:
            send(self._redis, ("HDEL", self._key, field))
            return
        outdated = (("HDEL", self._key, key) for key, one in self._read().items() if one is None)
        setting = ("HSET", self._key, field, msgspec.json.encode(stall))
        send(self._redis, *outdated, setting, ("PEXPIRE", self._key, _KEPT_MS))

    def delete_all(self) -> None:
        send(self._redis, ("UNLINK", self._key))

    def write_refusal(self) -> str | None:
        """Why Redis takes no writes, if so. A service could not record that here."""
        try:
            send(self._redis, ("EVAL", _WOULD_WRITE, 1, self._key))
        except NoPermissionError:
            return None
        except ResponseError as error:
            return str(error)
        return None

    def _read(self) -> dict[bytes, Stall | None]:
        """None for what is outdated or cannot be read."""
        (stored,) = send(self._redis, ("HGETALL", self._key))
        found: dict[bytes, Stall | None] = dict.fromkeys(stored)
        for field, data in stored.items():
            with suppress(msgspec.DecodeError, UnicodeDecodeError):
                stall = msgspec.json.decode(data, type=Stall)
                if stall.stopped or wall_clock() < stall.at + _CURRENT_MS:
                    found[field] = stall
        return found


@contextmanager
def reporting_stalls(
    store: StallStore,
    service: Literal["worker", "publisher"],
    name: str,
    stalls: Callable[[], Sequence[str]],
    redact: Redactor,
) -> Iterator[None]:
    """Around a service's run: log and record its stalls, and the error that ends it."""

    def record(causes: Sequence[str], stopped: bool = False) -> None:
        texts = tuple(printable(redact(cause))[:_LONGEST_CAUSE] for cause in causes)
        with suppress(RedisError):
            store.write(Stall(service, name, wall_clock(), texts, stopped))

    record((), stopped=True)
    try:
        with watchdog(stalls, record):
            yield
    except Exception as error:
        expected = isinstance(error, StreamgaugeError)
        record([str(error) if expected else f"{type(error).__name__}: {error}"], stopped=True)
        raise
