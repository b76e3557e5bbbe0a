"""The workers and publishers of a run, as processes."""

import signal
import time
from pathlib import Path
from typing import NamedTuple

from tests.faults import failpoints
from tests.faults.recovery import checkpoint_heads
from tests.servers.programs import Program
from tests.servers.waiting import wait_until

_ACTIVE, _STANDBY = "publishing to", "standing by"
_RESIGNED = "publisher writing to Kafka failed"
"""With the service's name, since the report of a stall may quote it after the next takeover."""
_MOST_CRASHES = 5


class ServiceProcess(NamedTuple):
    program: Program
    trigger: Path | None
    """None for the first release, which has no failpoints."""

    @property
    def started(self):
        log = self.program.stderr
        return any(line in log for line in ("started as", _ACTIVE, _STANDBY))

    @property
    def active(self):
        log = self.program.stderr
        return log.rfind(_ACTIVE) > max(log.rfind(_STANDBY), log.rfind(_RESIGNED))

    @property
    def crashed(self):
        """Of one that has exited. The first release takes "no offset" for the end of a log."""
        log = self.program.stderr
        misread_end = self.trigger is None and "the log now ends at -" in log
        return "Traceback" in log or (self.started and not misread_end)

    def report(self):
        """The end of its log and the stacks of its threads, since CI keeps no files."""
        tail, logged = str(self.program), len(self.program.stderr)
        self.program.send(signal.SIGUSR1)
        time.sleep(1)
        return f"{tail}{self.program.stderr[logged:]}"


class Services:
    """The processes of one service of one pipeline. `problems` has what they did wrong."""

    def __init__(self, programs, service, rig, least, *, broken=False):
        self._programs, self._service, self._rig, self._broken = programs, service, rig, broken
        self.least, self._crashes = least, 0
        self.running, self.problems = [], []

    def start(self):
        trigger = self._programs.directory / f"trigger-{len(self._programs.started)}"
        command = failpoints.command(trigger, self._service, self._rig.path, broken=self._broken)
        self.running.append(ServiceProcess(self._programs.spawn(command), trigger))

    def replace_exited(self):
        """One may fail only at its start, in an outage. Raises RuntimeError in a crash loop."""
        for one in [one for one in self.running if one.program.returncode is not None]:
            self.running.remove(one)
            if one.crashed:
                self.problems.append(f"a {self._service} stopped by itself: {one.program}")
                self._crashes += 1
        if self._crashes > _MOST_CRASHES:
            raise RuntimeError(f"{self._crashes} {self._service}s have stopped by themselves")
        while len(self.running) < self.least:
            self.start()

    def owners(self):
        """The workers that the heartbeat of some partition names."""
        heartbeats = [head.heartbeat() for head in checkpoint_heads(self._rig).values()]
        owners = " ".join(heartbeat.owner for heartbeat in heartbeats if heartbeat)
        return [one for one in self.running if f"-{one.program.pid}-" in owners]

    def kill(self, one):
        self.running.remove(one)
        one.program.kill()

    def stop(self, one):
        self.running.remove(one)
        # Before it has started, SIGTERM ends a service at once.
        wait_until(lambda: one.started or one.program.returncode is not None)
        unclean = one.started and (one.program.stop() or "Traceback" in one.program.stderr)
        if unclean and one.crashed:
            self.problems.append(f"a {self._service} did not stop cleanly: {one.program}")

    def stop_all(self):
        while self.running:
            self.stop(self.running[-1])
