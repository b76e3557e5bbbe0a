"""The faults of workers and publishers."""

import signal
import time
from contextlib import contextmanager, suppress

from streamgauge.store.lease import LEASE_MS
from tests.faults import failpoints
from tests.faults.aiming import MissedError, await_target
from tests.servers.waiting import wait_until

_EXPIRY_EVENTS = 40_000
"""A piece expires only once in some thousands of events, and the first after about so many."""


class WorkerFaults:
    """Each public method is a fault. All but `join` take a worker that owns a partition."""

    def __init__(self, workers, random, frozen_seconds):
        self._workers, self._random, self._frozen_seconds = workers, random, frozen_seconds

    def kill(self):
        self._workers.kill(self._owner())

    def kill_in_commit(self, step):
        worker = self._fail_in_commit("SIGKILL", step)
        worker.program.wait()
        self._workers.running.remove(worker)

    def freeze(self):
        worker = self._owner()
        worker.program.send(signal.SIGSTOP)
        self._resume_later(worker)

    def freeze_in_commit(self, step):
        self._resume_later(self._fail_in_commit("SIGSTOP", step))

    def join(self):
        self._workers.start()
        worker = self._workers.running[-1]
        await_target(lambda: worker.started, "the worker to start")

    def leave(self):
        self._workers.stop(self._owner())

    def _owner(self):
        return self._random.choice(await_target(self._workers.owners, "an owner"))

    def _fail_in_commit(self, name, step):
        worker = self._owner()
        failpoints.arm(worker.trigger, name, step)
        with suppress(TimeoutError):
            wait_until(lambda: not worker.trigger.exists(), 15)
        if failpoints.cancel(worker.trigger):
            raise MissedError("the worker made no commit with outputs")
        return worker

    def _resume_later(self, worker):
        time.sleep(self._frozen_seconds)
        worker.program.send(signal.SIGCONT)


class PublisherFaults:
    """Each public method is a fault of the active publisher."""

    def __init__(self, publishers, producer):
        self._publishers, self._producer = publishers, producer

    def kill_publisher(self):
        self._publishers.kill(self._active())

    def kill_publisher_at_step(self, step):
        for publisher in self._fail_in_round("SIGKILL", step):
            publisher.program.wait()
            self._publishers.running.remove(publisher)

    def freeze_publisher(self):
        self._await_standby()
        publisher = self._active()
        publisher.program.send(signal.SIGSTOP)
        self._resume_after_takeover([publisher])

    def freeze_publisher_at_step(self, step):
        self._await_standby()
        self._resume_after_takeover(self._fail_in_round("SIGSTOP", step))

    def stop_publisher(self):
        self._publishers.stop(self._active())

    def _active(self):
        running = self._publishers.running
        return await_target(lambda: [one for one in running if one.active], "a publisher")[0]

    def _await_standby(self):
        """A takeover is timed, and must not include the start of a publisher."""
        publishers = self._publishers

        def all_started():
            publishers.replace_exited()
            return all(one.started for one in publishers.running)

        with _reporting(publishers.running):
            await_target(all_started, "a standby")

    def _fail_in_round(self, name, step):
        """Whichever publisher gets to the step first, or both."""
        armed = list(self._publishers.running)
        for publisher in armed:
            failpoints.arm(publisher.trigger, name, step)
        with suppress(TimeoutError), self._producer.faster(_EXPIRY_EVENTS * (step == "expiry")):
            wait_until(lambda: not all(one.trigger.exists() for one in armed), 45)
        if failed := [one for one in armed if not failpoints.cancel(one.trigger)]:
            return failed
        raise MissedError("no publisher got to the step")

    def _resume_after_takeover(self, frozen):
        others = [one for one in self._publishers.running if one not in frozen]
        try:
            with _reporting(others):
                await_target(lambda: any(p.active for p in others), "a takeover", LEASE_MS / 200)
        finally:
            for publisher in frozen:
                publisher.program.send(signal.SIGCONT)


@contextmanager
def _reporting(services):
    try:
        yield
    except MissedError as error:
        raise MissedError("\n".join([str(error), *(one.report() for one in services)])) from None
