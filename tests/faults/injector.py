"""The faults, and the processes that they are injected into."""

import shutil
import signal
import time
from collections import Counter
from contextlib import suppress
from itertools import count, cycle
from pathlib import Path
from typing import NamedTuple

from streamgauge.store.lease import LEASE_MS
from tests.faults import failpoints, traffic
from tests.servers.programs import Program
from tests.servers.waiting import wait_until

WORKERS, PUBLISHERS = 3, 2
_ACTIVE, _STANDBY = "publishing to", "standing by"


class ServiceProcess(NamedTuple):
    service: str
    program: Program
    trigger: Path

    @property
    def started(self):
        return any(line in self.program.stderr for line in ("started as", _ACTIVE, _STANDBY))

    @property
    def active(self):
        log = self.program.stderr
        return log.rfind(_ACTIVE) > log.rfind(_STANDBY)


class FaultInjector:
    """Each public method but `replace_exited` and `stop_all` is a fault that leaves servers up."""

    def __init__(self, rig, kafka, redis, programs, random, *, frozen_seconds, broken):
        self._rig, self._kafka, self._redis, self._programs = rig, kafka, redis, programs
        self._random, self._frozen_seconds, self._broken = random, frozen_seconds, broken
        self._numbers = count()
        self._workers, self._publishers = [], []
        self._table_steps = cycle(failpoints.TABLE_STEPS)
        self.aimed, self.hit = Counter(), Counter()
        self.problems = []

    def replace_exited(self):
        """Replace the services that have exited. One may fail only at its start, in an outage."""
        for running in (self._workers, self._publishers):
            for one in [one for one in running if one.program.returncode is not None]:
                running.remove(one)
                if one.started or "Traceback" in one.program.stderr:
                    self.problems.append(f"a {one.service} stopped by itself: {one.program}")
        while len(self._workers) < WORKERS:
            self.join()
        while len(self._publishers) < PUBLISHERS:
            self._publishers.append(self._start("publisher"))

    def stop_all(self):
        for running in (self._publishers, self._workers):
            while running:
                self._stop(running.pop())

    def kill(self):
        self._take_one().program.kill()

    def kill_in_commit(self, step=None):
        if worker := self._fail_in_commit("SIGKILL", step):
            self._workers.remove(worker)
            worker.program.wait()

    def freeze(self):
        worker = self._random.choice(self._workers)
        worker.program.send(signal.SIGSTOP)
        self._resume_later(worker)

    def freeze_in_commit(self):
        if worker := self._fail_in_commit("SIGSTOP"):
            self._resume_later(worker)

    def join(self):
        self._workers.append(self._start("worker"))

    def leave(self):
        self._stop(self._take_one())

    def kill_publisher(self):
        publisher = self._active_publisher()
        self._publishers.remove(publisher)
        publisher.program.kill()

    def kill_publisher_at_step(self, step=None):
        if publisher := self._fail_in_round("SIGKILL", step):
            self._publishers.remove(publisher)
            publisher.program.wait()

    def freeze_publisher(self):
        publisher = self._active_publisher()
        publisher.program.send(signal.SIGSTOP)
        self._resume_after_takeover(publisher)

    def freeze_publisher_at_step(self, step=None):
        if publisher := self._fail_in_round("SIGSTOP", step):
            self._resume_after_takeover(publisher)

    def stop_publisher(self):
        publisher = self._active_publisher()
        self._publishers.remove(publisher)
        self._stop(publisher)

    def restart_broker(self):
        self._kafka.restart()

    def kill_broker(self):
        self._kafka.kill()
        self._kafka.start()

    def kill_redis(self):
        self._redis.kill()
        time.sleep(self._random.uniform(0, 1))
        self._redis.start()

    def back_up_redis(self):
        self._rig.redis.save()

    def roll_back_redis(self):
        """To the last backup."""
        self._redis.kill()
        shutil.rmtree(self._redis.directory / "appendonlydir")
        self._redis.config["appendonly"] = "no"
        self._redis.start()
        self._redis.config["appendonly"] = "yes"
        self._rig.redis.config_set("appendonly", "yes")
        wait_until(lambda: not self._rig.redis.info("persistence")["aof_rewrite_in_progress"])

    def flush_redis(self):
        self._rig.redis.flushall()

    def grow(self):
        self._rig.grow(min(n for n in traffic.PARTITION_COUNTS if n > self._rig.partitions))

    def _take_one(self):
        return self._workers.pop(self._random.randrange(len(self._workers)))

    def _start(self, service):
        trigger = self._programs.directory / f"trigger-{next(self._numbers)}"
        command = failpoints.command(trigger, service, self._rig.path, broken=self._broken)
        return ServiceProcess(service, self._programs.spawn(command), trigger)

    def _stop(self, one):
        # Before it has started, SIGTERM ends a service at once.
        wait_until(lambda: one.started or one.program.returncode is not None)
        if one.started and (one.program.stop() or "Traceback" in one.program.stderr):
            self.problems.append(f"a {one.service} did not stop cleanly: {one.program}")

    def _fail_in_commit(self, name, step=None):
        """One worker, or None if it made no commit with outputs for long, as in a rebuild."""
        step, choice = step or self._random.choice(failpoints.COMMIT_STEPS), self._random.random()
        self.aimed[step] += 1
        with suppress(TimeoutError):
            busy = wait_until(self._owners_of_input, 30)
            worker = busy[int(choice * len(busy))]
            failpoints.arm(worker.trigger, name, step)
            try:
                wait_until(lambda: not worker.trigger.exists(), 15)
            except TimeoutError:
                if failpoints.cancel(worker.trigger):
                    return None
            self.hit[step] += 1
            return worker
        return None

    def _fail_in_round(self, name, step=None):
        """Whichever publisher gets to the step first, or None if neither did for long."""
        step = step or next(self._table_steps)
        self.aimed[step] += 1
        for publisher in self._publishers:
            failpoints.arm(publisher.trigger, name, step)
        # No row is sent during a rebuild, so this waits for longer than one takes.
        with suppress(TimeoutError):
            wait_until(lambda: not all(one.trigger.exists() for one in self._publishers), 180)
        failed = [one for one in self._publishers if not failpoints.cancel(one.trigger)]
        self.hit[step] += len(failed)
        return failed[0] if failed else None

    def _active_publisher(self):
        """Or the oldest, in the middle of a takeover."""
        return next((one for one in self._publishers if one.active), self._publishers[0])

    def _owners_of_input(self):
        tps = list(map(self._rig.tp, range(self._rig.partitions)))
        heartbeats = [head.heartbeat() for head in self._rig.checkpoints.heads(tps)]
        owners = " ".join(heartbeat.owner for heartbeat in heartbeats if heartbeat)
        return [worker for worker in self._workers if f"-{worker.program.pid}-" in owners]

    def _resume_later(self, worker):
        time.sleep(self._frozen_seconds)
        worker.program.send(signal.SIGCONT)

    def _resume_after_takeover(self, publisher):
        others = [one for one in self._publishers if one is not publisher]
        with suppress(TimeoutError):
            wait_until(lambda: any(one.active for one in others), 4 * LEASE_MS / 1000)
        publisher.program.send(signal.SIGCONT)
