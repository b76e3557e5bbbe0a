"""A partition's checkpoints are the same with the compiled core and without it."""

import pytest

from streamgauge.engine.partition import PartitionState
from tests.engine.driving import feed
from tests.engine.everything import everything, stream


@pytest.mark.parametrize("grouped", [False, True])
def test_every_kind_writes_the_same_checkpoints(core, grouped):
    pipeline, events = everything(grouped), stream(16, 6_000)

    def checkpoints():
        state, starts = PartitionState(pipeline), range(0, len(events), 2_000)
        return [feed(state, events[at : at + 2_000]).checkpoint(not at) for at in starts]

    with core(False):
        expected = checkpoints()
    assert checkpoints() == expected
