"""A service frees reference cycles though it allocates too little to set that off."""

import gc
import weakref

import pytest

from streamgauge.garbage import collecting_garbage
from tests.servers.waiting import wait_until


@pytest.fixture(autouse=True)
def no_collection_by_allocations():
    gc.disable()
    yield
    gc.enable()
    gc.unfreeze()


class Cycle:
    def __init__(self):
        self.itself = self


def test_cycles_are_freed_again_and_again_however_old_they_are():
    with collecting_garbage(every_seconds=0.01):
        for _ in range(2):
            cycle = Cycle()
            finalizer = weakref.finalize(cycle, int)
            gc.collect()
            del cycle
            wait_until(lambda finalizer=finalizer: not finalizer.alive)
