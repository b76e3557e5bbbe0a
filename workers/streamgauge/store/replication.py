"""Waiting for replicas, after writes that the log cannot make again."""

import logging
from contextlib import suppress

from redis import Redis, ResponseError

from streamgauge.store.cluster import node_with, nodes_of
from streamgauge.store.connection import send
from streamgauge.store.server_info import server_info

_log = logging.getLogger(__name__)
_WAIT_MS = 2_000
_MOST_PARTITIONS = 1 << 17


def key_on_each_primary(redis: Redis, before: str, after: str) -> dict[str, str]:
    """By the names in `nodes_of`. Each key has a number between these parts, within its tag."""
    keys: dict[str, str] = {}
    primaries = len(nodes_of(redis))
    for number in range(_MOST_PARTITIONS):
        key = f"{before}{number}{after}"
        keys.setdefault(node_with(redis, key), key)
        if len(keys) == primaries:
            break
    return keys


def await_replicas(redis: Redis, name: str, what: str) -> None:
    """Until every connected replica has all that was written. Logs a warning if one is slow.

    A failover may have come before the wait, so check afterwards that the writes are there.
    Raises RedisError.
    """
    nodes = nodes_of(redis)
    for address, key in key_on_each_primary(redis, f"streamgauge:{{{name}:", "}:wait").items():
        if not (replicas := server_info(nodes[address]).get("connected_slaves")):
            continue
        with suppress(ResponseError):
            # WAIT covers only what comes before its own connection's last write.
            write, wait = ("SET", key, "", "PX", _WAIT_MS), ("WAIT", replicas, _WAIT_MS)
            if (confirmed := send(nodes[address], write, wait)[1]) < replicas:
                _log.warning(
                    "only %d of Redis's %d replicas have confirmed %s: "
                    "if it fails over before they catch up, do this again",
                    *(confirmed, replicas, what),
                )
