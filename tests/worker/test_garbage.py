"""A worker's process frees reference cycles though it allocates too little to set that off."""

import gc
import weakref

import pytest

from streamgauge.worker.garbage import collecting_garbage
from tests.servers.waiting import wait_until


@pytest.fixture(autouse=True)
def unfreeze():
    yield
    gc.unfreeze()


class Cycle:
    def __init__(self):
        self.itself = self


def test_a_cycle_outlives_a_batch_of_allocations():
    with collecting_garbage(every_seconds=3600):
        cycle = weakref.ref(Cycle())
        batch = [[] for _ in range(20_000)]
        assert cycle() is not None, len(batch)


def test_cycles_are_freed_again_and_again_while_nothing_is_allocated():
    with collecting_garbage(every_seconds=0.01):
        for _ in range(2):
            finalizer = weakref.finalize(Cycle(), int)
            wait_until(lambda finalizer=finalizer: not finalizer.alive)


def test_the_thresholds_are_put_back():
    thresholds = gc.get_threshold()
    with collecting_garbage():
        assert gc.get_threshold() != thresholds
    assert gc.get_threshold() == thresholds
