"""`Panes` as a sketch: its bytes, merging, checkpoints and access by group."""

import itertools
import random

import numpy as np
import pytest

from streamgauge.engine.panes import Panes
from streamgauge.errors import DamagedStateError
from streamgauge.sketches import ExactCount, ExactMean, ExactSum
from streamgauge.sketches.core.framing import FORMAT_VERSION
from streamgauge.sketches.core.rows import UNGROUPED
from tests.engine.stored_panes import FOLDER, STEP, WINDOW, fed, new_panes, random_events

GROUPS = np.arange(5, dtype=np.uint64)


def assert_sums(panes, events):
    newest = max(tick for tick, _, _ in events)
    for now in range(newest, newest + WINDOW + 2 * STEP, 7):
        for last in (1, 33, WINDOW):
            start = (now - last + 1) // STEP * STEP
            found = panes.within(GROUPS, np.full(len(GROUPS), now), last).estimates(GROUPS)
            inside = [(group, number) for tick, group, number in events if tick >= start]
            assert found.value.tolist() == [sum(x for g, x in inside if g == one) for one in GROUPS]


@pytest.mark.parametrize("seed", range(5))
def test_batch_cuts_and_partitions_leave_no_trace(seed):
    events, rng = random_events(seed), random.Random(seed)
    whole, cut, merged = fed(new_panes(), events), new_panes(), new_panes()
    edges = [0, *sorted(rng.choices(range(len(events)), k=30)), len(events)]
    batches = [events[start:end] for start, end in itertools.pairwise(edges)]
    for batch in batches:
        fed(cut, batch)
    parts = [fed(new_panes(), batch) for batch in batches]
    before = [part.to_bytes() for part in parts]
    merged.merge(*parts[:10])
    merged.merge(*parts[10:])
    assert cut.to_bytes() == merged.to_bytes() == whole.to_bytes()
    assert [part.to_bytes() for part in parts] == before
    assert_sums(whole, events)


def test_a_backlog_feeds_only_the_panes_that_outlast_it():
    panes, given = Panes(ExactCount(), WINDOW, STEP), []
    panes.add(np.arange(50_000), None, lambda _, which, cells: given.extend(which.tolist()))
    assert given == list(range(50_000 - WINDOW - STEP, 50_000))


def test_taking_and_dropping_groups_take_and_drop_their_cells():
    events = random_events(0)
    panes = fed(new_panes(), events)
    part = panes.take(GROUPS[:2])
    panes.drop(GROUPS[:2])
    assert part.to_bytes() == fed(new_panes(), [e for e in events if e[1] < 2]).to_bytes()
    assert panes.to_bytes() == fed(new_panes(), [e for e in events if e[1] >= 2]).to_bytes()


def test_a_checkpoint_of_changes_names_groups_and_carries_expiry():
    writer, reader = fed(new_panes(), random_events(0)), new_panes()
    assert reader.restore(writer.checkpoint(whole=True)).tolist() == [0, 1, 2, 3]
    for event in [(40, 1, 5), (40, 1, 5), (10_000, 2, 5)]:
        assert reader.restore(fed(writer, [event]).checkpoint(whole=False)).tolist() == [event[1]]
    writer.drop(UNGROUPED)
    assert reader.restore(writer.checkpoint(whole=False)).tolist() == [0]
    assert reader.to_bytes() == writer.to_bytes()


@pytest.mark.parametrize(
    "other", [Panes(ExactSum(), WINDOW, STEP + 1), Panes(ExactMean(), WINDOW, STEP)]
)
def test_panes_of_another_step_or_sketch_are_refused(other):
    with pytest.raises(ValueError, match="differ in"):
        new_panes().merge(other)
    with pytest.raises(DamagedStateError, match="differ in"):
        new_panes().restore(other.to_bytes())


def test_every_stored_version_opens_and_takes_more_events():
    paths, events = sorted(FOLDER.glob("sums.v*.bin")), random_events(1, 450)
    assert FOLDER / f"sums.v{FORMAT_VERSION}.bin" in paths
    for path in paths:
        panes = new_panes()
        panes.restore(path.read_bytes())
        assert_sums(panes, events[:400])
        assert_sums(fed(panes, events[400:]), events)
