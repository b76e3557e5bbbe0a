import threading
from types import SimpleNamespace

from tests.faults.aiming import MissedError
from tests.faults.injector import FaultInjector
from tests.faults.recovery import Recovery
from tests.faults.summary import summary


class Checkpoints:
    """They move at once, or after `stall`, once the stall has been logged."""

    def __init__(self):
        self.stalled, self.recoveries = threading.Event(), []

    def begin_recovery(self):
        seconds = None if self.stalled.is_set() else 0.0
        self.recoveries.append(Recovery(0.0, {("p", "partition 0"): 1}, seconds))
        return self.recoveries[-1]

    def unmoved(self, recovery):
        return list(recovery.offsets) if recovery.seconds is None else []

    def stall(self):
        self.stalled.set()

    def kill(self):
        pass

    def freeze(self):
        raise MissedError("nobody there")

    def log(self, line):
        if line.startswith("a stall"):
            self.recoveries[-1].seconds = 1.0


def inject(*names):
    checkpoints = Checkpoints()
    injector = FaultInjector([checkpoints], [], checkpoints, lambda: None, checkpoints.log)
    injector.inject([(name,) for name in names])
    return injector


def test_a_fault_that_misses_does_not_count_and_at_last_fails_the_run():
    injector = inject("kill", "freeze")
    assert injector.problems == ["fault 2, freeze, missed 3 times"]
    run = SimpleNamespace(attempts=injector.attempts, events=0, figures={})
    assert next(summary([run])).startswith("1 faults, 3 more that missed")


def test_a_stall_is_a_problem_even_if_it_ends(monkeypatch):
    monkeypatch.setattr("tests.faults.injector.STALL_SECONDS", 0.01)
    monkeypatch.setattr("tests.faults.injector._PAUSE_SECONDS", 0.01)
    (problem,) = inject("kill", "stall").problems
    assert problem.startswith("a stall of 0.01 s after stall at ")
    assert problem.endswith(": partition 0 of p")
