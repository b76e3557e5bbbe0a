"""The faults of Redis."""

import shutil
import time
from contextlib import contextmanager

from streamgauge.embedded.process import LOOPBACK
from tests.faults.aiming import MissedError, await_target
from tests.servers.sentinel import ask
from tests.servers.waiting import wait_until

_COUNTER = "fault-run:counter"


class RedisFaults:
    """Each public method but `back_up` is a fault that leaves a primary with its replica."""

    def __init__(self, group, rig, random):
        self._group, self._rig, self._random = group, rig, random
        self._backup = rig.path.with_name("backup.rdb")

    def back_up(self):
        primary = self._group.primary
        ask(primary, "SAVE")
        shutil.copy(primary.directory / "dump.rdb", self._backup)

    def kill_redis(self):
        """Both servers, so that there is no failover. The primary comes back from its disk."""
        with self._both_killed() as primary:
            time.sleep(self._random.uniform(0, 1))
            primary.start()

    def roll_back_redis(self):
        """To the last backup."""
        with self._losing_writes(), self._both_killed() as primary:
            shutil.rmtree(primary.directory / "appendonlydir")
            shutil.copy(self._backup, primary.directory / "dump.rdb")
            primary.config["appendonly"] = "no"
            primary.start()
            primary.config["appendonly"] = "yes"
            ask(primary, "CONFIG", "SET", "appendonly", "yes")
            wait_until(lambda: "aof_rewrite_in_progress:0" in ask(primary, "INFO", "persistence"))

    def flush_redis(self):
        with self._losing_writes():
            ask(self._group.primary, "FLUSHALL")

    def fail_over_as_planned(self):
        self._group.fail_over(kill=False)

    def fail_over_by_kill(self):
        self._group.fail_over(kill=True)

    def fail_over_losing_writes(self):
        """At least one checkpoint never reaches the replica."""
        kill = self._random.random() < 0.5
        self._group.cut_off_replica()
        with self._losing_writes():
            try:
                replicated = await_target(self._tokens, "the checkpoints")
                await_target(lambda: self._tokens() != replicated, "a checkpoint to lose")
            finally:
                self._group.fail_over(kill=kill, lose_writes=True)

    def _tokens(self):
        return [self._rig.head(partition).token for partition in range(self._rig.partitions)]

    @contextmanager
    def _losing_writes(self):
        written = ask(self._group.primary, "INCR", _COUNTER)
        yield
        if int(ask(self._group.primary, "GET", _COUNTER) or 0) >= written:
            raise MissedError("Redis lost nothing")

    @contextmanager
    def _both_killed(self):
        """The block starts the primary. The replica follows once no Sentinel would promote it."""
        group = self._group
        group.settle()
        primary, replica = group.primary, group.replica
        replica.kill()
        primary.kill()
        yield primary
        started = time.monotonic()
        wait_until(
            lambda: all(one.has_heard_primary(started) for one in group.sentinels),
            what="the Sentinels to see the primary",
        )
        replica.config["replicaof"] = f"{LOOPBACK} {primary.port}"
        replica.start()
        del replica.config["replicaof"]
        group.settle()
