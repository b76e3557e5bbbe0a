"""Watching the checkpoints, to time the recovery from each fault."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from redis import RedisError

_POLL_SECONDS = 0.2


def checkpoint_heads(rig):
    """By partition, for those that Redis knows of. Raises RedisError."""
    counts = dict.fromkeys(rig.pipeline.topics.consumed, 0) | rig.checkpoints.partition_counts()
    tps = rig.pipeline.topics.consumed_partitions(counts)
    return dict(zip(tps, rig.checkpoints.heads(tps), strict=True))


@dataclass
class Recovery:
    """It ends when every partition has a checkpoint beyond any that it had at `began`."""

    began: float
    offsets: dict
    seconds: float | None = None


class CheckpointWatcher(threading.Thread):
    """Keeps the highest offset that each partition of these rigs has had in a checkpoint."""

    def __init__(self, rigs):
        super().__init__(daemon=True)
        self._rigs = rigs
        self._highest, self._recoveries = {}, []
        self._lock, self._closed = threading.Lock(), threading.Event()

    def run(self):
        while not self._closed.wait(_POLL_SECONDS):
            self._look()

    def close(self):
        self._closed.set()

    def begin_recovery(self):
        self._look()
        with self._lock:
            self._recoveries.append(Recovery(time.monotonic(), dict(self._highest)))
            return self._recoveries[-1]

    def unmoved(self, recovery):
        """Each as its pipeline's name and the partition."""
        return [key for key, offset in recovery.offsets.items() if self._highest[key] <= offset]

    def _look(self):
        with self._lock:
            for rig in self._rigs:
                for tp in map(rig.tp, range(rig.partitions)):
                    self._highest.setdefault((rig.name, tp), 0)
                with suppress(RedisError):
                    self._read(rig)
            for recovery in [one for one in self._recoveries if not self.unmoved(one)]:
                recovery.seconds = time.monotonic() - recovery.began
                self._recoveries.remove(recovery)

    def _read(self, rig):
        for tp, head in checkpoint_heads(rig).items():
            offset = manifest.position.next_offset if (manifest := head.manifest()) else 0
            self._highest[rig.name, tp] = max(offset, self._highest.get((rig.name, tp), 0))
