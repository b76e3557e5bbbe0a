"""A Redis primary, its replica and three Sentinels, which fail over on request."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self

import redis

from streamgauge.embedded.process import LOOPBACK
from streamgauge.embedded.servers import Valkey
from tests.servers.forwarder import Forwarder
from tests.servers.waiting import wait_until

SERVICE = "main"
_LOST_SECONDS = 1.0
_PERIODS_MS = {
    "INFO-PERIOD": 300,
    "PING-PERIOD": 200,
    "ASK-PERIOD": 200,
    "PUBLISH-PERIOD": 300,
    "TILT-PERIOD": 1000,
}


def ask(server: Valkey, *command: object) -> Any:
    """One command on a connection of its own. The reply is not parsed, beyond RESP2."""
    connection = redis.Connection(
        host=LOOPBACK, port=server.port, socket_timeout=5, decode_responses=True, protocol=2
    )
    try:
        connection.send_command(*command)
        return connection.read_response()
    finally:
        connection.disconnect()


class Sentinel(Valkey):
    """The embedded Valkey as a Sentinel of SERVICE."""

    name = "a Sentinel"

    def __init__(self, primary: Valkey) -> None:
        super().__init__()
        settings = [
            f"bind {LOOPBACK}",
            f"port {self.port}",
            f"sentinel monitor {SERVICE} {LOOPBACK} {primary.port} 2",
            f"sentinel down-after-milliseconds {SERVICE} 1000",
            f"sentinel failover-timeout {SERVICE} 2000",
            # Without CLIENT KILL a demoted primary keeps its clients, which is the harder case.
            f"sentinel rename-command {SERVICE} CLIENT PING",
        ]
        (self.directory / "sentinel.conf").write_text("\n".join([*settings, ""]))

    def command(self) -> Sequence[str]:
        return [self._binary, str(self.directory / "sentinel.conf"), "--sentinel"]

    def start(self) -> None:
        super().start()
        ask(self, "SENTINEL", "DEBUG", *(word for pair in _PERIODS_MS.items() for word in pair))

    def primary_port(self) -> int | None:
        """None while this Sentinel is down."""
        with suppress(redis.RedisError):
            return int(ask(self, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", SERVICE)[1])
        return None

    def has_heard_primary(self, since: float) -> bool:
        """And has no failover under way. Before it has, it may yet find an outage too long."""
        elapsed_ms = (time.monotonic() - since) * 1000
        state = _fields(ask(self, "SENTINEL", "MASTER", SERVICE))
        return state["flags"] == "master" and int(state["last-ok-ping-reply"]) < elapsed_ms

    def sees_all_well(self, primary: Valkey) -> bool:
        state = _fields(ask(self, "SENTINEL", "MASTER", SERVICE))
        replicas = map(_fields, ask(self, "SENTINEL", "REPLICAS", SERVICE))
        seen = (state["port"], state["flags"], state["num-other-sentinels"])
        links = [(one["flags"], one["master-link-status"]) for one in replicas]
        return seen == (str(primary.port), "master", "2") and links == [("slave", "ok")]


class SentinelGroup:
    """Five servers that a `with` block starts and stops.

    `primary` is the one that most Sentinels name, as on a busy machine they may fail over unasked.
    """

    def __init__(self, *, durable: bool = False) -> None:
        self._durable = durable
        self._cut_off = False

    def __enter__(self) -> Self:
        config = {"repl-diskless-sync-delay": "0"}
        with ExitStack() as running:
            first, second = self.servers = [
                running.enter_context(Valkey(durable=self._durable, config=config))
                for _ in range(2)
            ]
            ask(second, "REPLICAOF", LOOPBACK, first.port)
            self.sentinels = [running.enter_context(Sentinel(first)) for _ in range(3)]
            self._forwarder = running.enter_context(Forwarder(lambda: self.primary.port))
            self.settle()
            self._running = running.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    @property
    def url(self) -> str:
        hosts = ",".join(f"{LOOPBACK}:{one.port}" for one in self.sentinels)
        return f"redis+sentinel://{hosts}/{SERVICE}"

    @property
    def one_address_url(self) -> str:
        """New connections go to the primary of the moment, and old ones stay where they are."""
        return f"redis://{self._forwarder.address}"

    @property
    def primary(self) -> Valkey:
        votes = Counter(one.primary_port() for one in self.sentinels)
        return max(self.servers, key=lambda server: votes[server.port])

    @property
    def replica(self) -> Valkey:
        return self._other(self.primary)

    def cut_off_replica(self) -> None:
        """The replica has all that was written so far. The next failover loses what follows."""
        self.settle()
        primary = self.primary
        written = ask(primary, "ROLE")[1]
        wait_until(lambda: ask(self._other(primary), "ROLE")[4] >= written, what="the replica")
        ask(primary, "ACL", "SETUSER", "default", "-psync", "-sync")
        ask(primary, "CLIENT", "KILL", "TYPE", "replica")
        self._cut_off = True

    def fail_over(self, kill: bool = True, lose_writes: bool = False) -> None:
        """Returns once all agree on the new primary, and the old one is its replica.

        Unless it is killed, the old primary keeps its connections. `lose_writes` loses a second's
        writes, or all since `cut_off_replica`. Without it, those in flight may still be lost.
        """
        if lose_writes and not self._cut_off:
            self.cut_off_replica()
            time.sleep(_LOST_SECONDS)
        if not self._cut_off:
            self.settle()
        old = self.primary
        new = self._other(old)
        if self._cut_off:
            # Sentinels promote no replica whose link has been down for long. This resets its age.
            ask(new, "REPLICAOF", "NO", "ONE")
            ask(new, "REPLICAOF", LOOPBACK, old.port)
        if kill:
            old.kill()
        else:
            wait_until(lambda: self._start_failover(new), what="a Sentinel to fail over")
        self.await_primary(new)
        if kill:
            old.config["replicaof"] = f"{LOOPBACK} {new.port}"
            old.start()
            del old.config["replicaof"]
        else:
            ask(old, "REPLICAOF", LOOPBACK, new.port)
            ask(old, "ACL", "SETUSER", "default", "+@all")
        self._cut_off = False
        self.settle()

    def await_primary(self, server: Valkey) -> None:
        wait_until(
            lambda: all(one.primary_port() == server.port for one in self.sentinels),
            what="the Sentinels to agree on the new primary",
        )

    def settle(self) -> None:
        """Waits until the replica follows the primary, and every Sentinel knows it."""

        def settled() -> bool:
            primary = self.primary
            with suppress(redis.RedisError):
                role = ask(self._other(primary), "ROLE")
                following = role[:4] == ["slave", LOOPBACK, primary.port, "connected"]
                return following and all(one.sees_all_well(primary) for one in self.sentinels)
            return False

        wait_until(settled, what="a primary with its replica")

    def _start_failover(self, new: Valkey) -> bool:
        """Asks again until it is done, since a Sentinel gives up on a slow promotion."""
        if self.primary is new or self.sentinels[0].primary_port() == new.port:
            return True
        with suppress(redis.ResponseError):
            ask(self.sentinels[0], "SENTINEL", "FAILOVER", SERVICE)
        return False

    def _other(self, server: Valkey) -> Valkey:
        return self.servers[server is self.servers[0]]


def _fields(reply: list[str]) -> dict[str, str]:
    return dict(zip(reply[::2], reply[1::2], strict=True))
