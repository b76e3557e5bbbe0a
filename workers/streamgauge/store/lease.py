"""Choosing the one publisher that writes.

The lease only keeps two publishers from taking turns. Safety does not rest on it: Kafka fences off
the older writer, whatever Redis has lost.
"""

import secrets

from redis import Redis

LEASE_MS = 5_000

_HOLD = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1"""
_RELEASE = """
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"""


class Lease:
    """The right to publish. Thread-safe. Every method may block and raise RedisError."""

    def __init__(self, redis: Redis, name: str) -> None:
        self._redis = redis
        self.key = f"streamgauge:{{{name}}}:publisher"
        self._token = secrets.token_hex(16)

    def hold(self) -> bool:
        """Take or renew the lease. False while another publisher has it."""
        return bool(self._redis.eval(_HOLD, 1, self.key, self._token, str(LEASE_MS)))

    def is_held(self) -> bool:
        """By any publisher."""
        return bool(self._redis.exists(self.key))

    def release(self) -> None:
        self._redis.eval(_RELEASE, 1, self.key, self._token)
