"""Asking Sentinels which server is the primary."""

import time
from typing import Any

from redis import ConnectionPool, Redis, RedisError, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from streamgauge.store.redis_url import Address, RedisUrl, host_and_port

_TIMEOUTS = {"socket_connect_timeout": 1, "socket_timeout": 1}
_SKIPPED_SECONDS = 30.0


class NoPrimaryError(exceptions.ConnectionError):
    """Sentinels of which none names a primary."""


class Sentinels:
    """The Sentinels of a URL. Thread-safe."""

    def __init__(self, url: RedisUrl) -> None:
        self._service = url.service
        options: dict[str, Any] = {**_TIMEOUTS, **url.sentinel_options, "protocol": 2}
        options |= {"retry": Retry(NoBackoff(), 0), "decode_responses": True}
        self._clients = {
            (host, port): Redis.from_pool(ConnectionPool(host=host, port=port, **options))
            for host, port in url.sentinels
        }
        self._skipped_until = dict.fromkeys(self._clients, 0.0)
        self._newest: Address | None = None

    def primary(self) -> Address:
        """That of the latest failover, since a Sentinel that is cut off names an older one.

        While no Sentinel answers, it is the last that one named. Raises NoPrimaryError.
        """
        answers, failures = self.ask_all()
        if answers:
            _, self._newest = max(answers)
        if self._newest is None:
            raise NoPrimaryError(
                f"no Sentinel names a primary for {self._service}: {'; '.join(failures)}"
            )
        return self._newest

    def ask_all(self) -> tuple[list[tuple[int, Address]], list[str]]:
        """Each answer's epoch and primary, and what is wrong with the other Sentinels."""
        answers, failures = [], []
        for address in self._due():
            try:
                answers.append(self._ask(self._clients[address]))
            except RedisError as error:
                failures.append(self._explain(address, error))
                if isinstance(error, exceptions.TimeoutError):
                    self._skipped_until[address] = time.monotonic() + _SKIPPED_SECONDS
        return answers, failures

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def _due(self) -> list[Address]:
        """Without those that were silent of late, which would hold up every connection."""
        now = time.monotonic()
        due = [address for address, until in self._skipped_until.items() if until <= now]
        return due or [min(self._skipped_until, key=self._skipped_until.__getitem__)]

    def _ask(self, client: Redis) -> tuple[int, Address]:
        # During a failover, the first reply has the new epoch beside the old address.
        state = client.execute_command("SENTINEL", "MASTER", self._service)
        address = client.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._service)
        if not address:
            raise exceptions.ResponseError("No such master")
        host, port = address
        return int(state[state.index("config-epoch") + 1]), (host, int(port))

    def _explain(self, address: Address, error: RedisError) -> str:
        where, cause = host_and_port(address), str(error).rstrip(". ")
        if isinstance(error, exceptions.AuthenticationError):
            return f"{where} refused the login (check sentinel_username and sentinel_password)"
        if "no such master" in cause.lower():
            return f"{where} monitors no service of that name (SENTINEL MASTERS lists them)"
        if "unknown command" in cause:
            return f"{where} is not a Sentinel (a server's own URL starts with redis://)"
        return f"{where}: {cause}"
