"""What a server says of itself, where its host allows the question."""

from contextlib import suppress
from typing import Any

from redis import Redis, ResponseError

_SETTINGS = {"maxmemory-policy": "maxmemory_policy", "appendonly": "aof_enabled"}


def server_info(node: Redis) -> dict[str, Any]:
    """The fields of INFO, or the few that CONFIG can stand in for, or none. Raises RedisError."""
    client: Any = node
    info: dict[str, Any] = {}
    with suppress(ResponseError):
        info |= client.info()
    for setting, field in _SETTINGS.items():
        if field not in info:
            with suppress(ResponseError, KeyError):
                value = client.config_get(setting)[setting]
                info[field] = {"yes": 1, "no": 0}.get(value, value)
    return info


def eviction_risk(info: dict[str, Any]) -> str | None:
    """A warning if the server may throw checkpoints away. None too if it has not said."""
    policy = str(info.get("maxmemory_policy", ""))
    if not policy.startswith("allkeys"):
        return None
    return (
        f"Redis has maxmemory-policy {policy}, so it may evict checkpoints, "
        "which must then be rebuilt from the log: set it to noeviction"
    )
