"""Injecting a series of faults, at the pace of the recovery from them."""

import time
from contextlib import suppress
from dataclasses import dataclass

from tests.faults.aiming import MissedError
from tests.faults.recovery import Recovery
from tests.servers.waiting import wait_until

STALL_SECONDS = 90
_GIVE_UP_SECONDS = 360
_PAUSE_SECONDS = 2
_TRIES = 3
_BACKUP_EVERY = 3


@dataclass
class Attempt:
    """One try at a fault. It counts unless `missed` says why not."""

    number: int
    fault: tuple
    at: str
    seconds: float
    missed: str | None
    recovery: Recovery

    @property
    def name(self):
        return " ".join(self.fault)

    def __str__(self):
        outcome = f"missed ({self.missed}) after" if self.missed else "took"
        return (
            f"{self.at} fault {self.number}, {self.name}: {outcome} {self.seconds:.1f} s, "
            f"and every checkpoint had moved {self.recovery.seconds:.1f} s later"
        )


class FaultInjector:
    """A fault is the name of a method of one of `targets`, and its arguments.

    It may land in the recovery from the one before, but no earlier one's. So faults hit both work
    and recovery, and a stall is not hidden by those that follow.
    """

    def __init__(self, targets, services, watcher, back_up, log):
        self._targets, self._services, self._watcher = targets, services, watcher
        self._back_up, self._log = back_up, log
        self.attempts, self.problems = [], []
        self._recovered = 0

    def inject(self, faults):
        """Returns after the recovery from the last. Raises TimeoutError if a stall goes on."""
        self._replace_exited()
        self._await(self._watcher.begin_recovery(), "the start")
        for number, fault in enumerate(faults, 1):
            if number % _BACKUP_EVERY == 1:
                self._back_up()
            if not any(self._attempt(number, fault) for _ in range(_TRIES)):
                self.problems.append(f"fault {number}, {' '.join(fault)}, missed {_TRIES} times")
        self._await_recoveries(len(self.attempts))

    def _attempt(self, number, fault):
        name, *arguments = fault
        method = next(getattr(one, name) for one in self._targets if hasattr(one, name))
        at, started, missed = time.strftime("%X"), time.monotonic(), None
        try:
            method(*arguments)
        except MissedError as error:
            missed = str(error)
        seconds, recovery = time.monotonic() - started, self._watcher.begin_recovery()
        self.attempts.append(Attempt(number, fault, at, seconds, missed, recovery))
        self._replace_exited()
        self._await_recoveries(len(self.attempts) - (missed is None))
        with suppress(TimeoutError):
            self._wait(lambda: self._has_moved(recovery), _PAUSE_SECONDS)
        return missed is None

    def _has_moved(self, recovery):
        return len(self._watcher.unmoved(recovery)) < len(recovery.offsets)

    def _await_recoveries(self, count):
        for attempt in self.attempts[self._recovered : count]:
            latest = self.attempts[self._recovered :]
            self._await(attempt.recovery, " and ".join(f"{a.name} at {a.at}" for a in latest))
            self._log(str(attempt))
            self._recovered += 1

    def _await(self, recovery, cause):
        """The time counts from now, when every server is up and no fault is under way."""
        try:
            self._wait(lambda: recovery.seconds is not None, STALL_SECONDS)
        except TimeoutError:
            unmoved = ", ".join(f"{tp} of {name}" for name, tp in self._watcher.unmoved(recovery))
            self.problems.append(f"a stall of {STALL_SECONDS} s after {cause}: {unmoved}")
            self._log(self.problems[-1])
            self._wait(lambda: recovery.seconds is not None, _GIVE_UP_SECONDS - STALL_SECONDS)

    def _wait(self, condition, timeout):
        wait_until(lambda: self._replace_exited() or condition(), timeout, what="checkpoints")

    def _replace_exited(self):
        for services in self._services:
            services.replace_exited()
