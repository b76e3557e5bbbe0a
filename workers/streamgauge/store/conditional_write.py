"""The one way that state changes in Redis: chunks under fresh keys, then a compare-and-swap.

Chunks are written with an expiry, which the swap of the key that names them lifts. So readers see
all of a write or none of it, and Redis itself collects whatever a crash leaves unreferenced.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from redis import Redis

from streamgauge.store.chunks import Chunk
from streamgauge.store.connection import Command, send

# ARGV: the expected value, the new one and the number of checks, and then commands, each after its
# length: the one that reads the value, the checks, each before its wanted reply, and the writes.
# Finding the new value means that an earlier try got through and its reply did not.
_SWAP = """#!lua
local at = 4
local function run_next()
  local first = at + 1
  at = first + ARGV[at]
  return redis.call(unpack(ARGV, first, at - 1))
end
local found = run_next() or ''
if found ~= ARGV[1] then return found == ARGV[2] and 1 or 0 end
for _ = 1, tonumber(ARGV[3]) do
  if tonumber(run_next()) ~= tonumber(ARGV[at]) then return -1 end
  at = at + 1
end
while at <= #ARGV do run_next() end
return 1"""


class SwapResult(IntEnum):
    """What became of a conditional write. Only a successful one has changed anything."""

    SWAPPED = 1
    CONFLICT = 0
    INCOMPLETE = -1
    """A new chunk is gone, or another check has failed."""


class ConditionalWrite(NamedTuple):
    """A change of a key, or of one `field` of a hash, from `expected` to `new`.

    An absent value is empty. Without a key, only the checks decide. All keys must have one hash
    tag, for Redis Cluster.
    """

    key: str | None
    expected: bytes
    new: bytes
    chunks: Sequence[Chunk] = ()
    checks: Sequence[tuple[Command, int]] = ()
    """Commands that must give these replies."""
    also: Sequence[Command] = ()
    """Run with the swap, atomically."""
    field: str | None = None

    def script_call(self) -> Command:
        reading: Command = ("ECHO", "")
        setting: list[Command] = []
        if self.key is not None:
            prefix, target = ("H", (self.key, self.field)) if self.field else ("", (self.key,))
            reading, setting = (f"{prefix}GET", *target), [(f"{prefix}SET", *target, self.new)]
        checks: list[tuple[Command, int]] = [
            *((("EXISTS", key), 1) for key, _ in self.chunks),
            *self.checks,
        ]
        claims = (("PERSIST", key) for key, _ in self.chunks)
        writes: list[Command] = [*claims, *self.also, *setting]
        keys = dict.fromkeys(command[1] for command in (*writes, *(one for one, _ in checks)))
        call: list[Any] = ["EVAL", _SWAP, len(keys), *keys, self.expected, self.new, len(checks)]
        call += [len(reading), *reading]
        call += [part for check, reply in checks for part in (len(check), *check, reply)]
        return call + [part for command in writes for part in (len(command), *command)]


def swap(redis: Redis, *writes: ConditionalWrite) -> list[SwapResult]:
    """In one round trip."""
    return list(map(SwapResult, send(redis, *(write.script_call() for write in writes))))
