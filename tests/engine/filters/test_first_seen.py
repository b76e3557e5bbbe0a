import numpy as np
import pytest

from streamgauge.engine.partition import PartitionState
from streamgauge.results.merging import MergedState
from streamgauge.sketches import hash_values
from tests.engine.driving import fingerprint, restored
from tests.engine.filters.driving import passing, pipeline_with

HOUR = 3_600_000


def seen_state(folder, settings="capacity = 1000", partitions=1):
    pipeline = pipeline_with(folder, f'kind = "first_seen"\n{settings}')
    return PartitionState(pipeline, partitions=partitions)


def warnings_of(state):
    (snapshot,) = MergedState(state.pipeline, [state]).snapshots("n").values()
    return snapshot.warnings


def test_of_a_new_key_twice_in_one_batch_only_the_first_passes(tmp_path):
    events = [{"id": "a", "n": 1}, {"id": "b", "n": 2}, {"id": "a", "n": 3}]
    state = seen_state(tmp_path)
    assert passing(state, events) == events[:2]
    assert passing(state, "bca") == ["c"]


def test_events_without_the_key_all_pass(tmp_path):
    assert passing(seen_state(tmp_path), [{}, "a", {}, "a"]) == [{}, "a", {}]


def test_at_three_times_its_capacity_the_rate_holds_by_growing(tmp_path):
    state = seen_state(tmp_path, "capacity = 10000\nfalse_positive_rate = 0.01")
    assert len(passing(state, range(30_000))) > 30_000 * 0.99
    assert passing(state, range(30_000)) == []
    assert state.filters["f"].report().false_positive_rate < 0.01
    assert warnings_of(state) == ()


@pytest.mark.parametrize(("size", "keys"), [("", 8_000), ("bits = 3000", 900)])
def test_where_it_cannot_grow_further_snapshots_warn_with_the_real_rate(tmp_path, size, keys):
    state = seen_state(tmp_path, f"capacity = 300\n{size}")
    passing(state, range(keys))
    bits = state.filters["f"].report().bits
    real = state.filters["f"].own.contains(hash_values(map(str, range(-50_000, 0)))).mean()
    (warning,) = warnings_of(state)
    stated = float(warning.message.split("about ")[1].split(":")[0])
    assert (warning.code, stated) == ("filter_overfull", pytest.approx(real, rel=0.35))
    passing(state, range(keys, 3 * keys))
    assert state.filters["f"].report().bits == bits


def test_an_even_split_of_the_capacity_does_not_make_partitions_grow(tmp_path):
    state = seen_state(tmp_path, "capacity = 8000", partitions=8)
    passing(state, [-1])
    bits = state.filters["f"].report().bits
    passing(state, range(1_080))
    assert state.filters["f"].report().bits == bits < 20 * 1_200


@pytest.mark.parametrize("start", [0, HOUR // 2, HOUR - 1])
def test_a_key_is_remembered_for_its_ttl_and_forgotten_within_twice_that(tmp_path, start):
    state = seen_state(tmp_path, 'capacity = 100\nttl = "1h"')
    times = 1_000 * HOUR + start + np.array([0, 1, HOUR, 2 * HOUR, 2 * HOUR + 1])
    events = [{"id": "a", "n": n} for n in range(5)]
    assert passing(state, events, times) == [events[0], events[3]]


def test_a_late_event_does_not_turn_the_generations_back(tmp_path):
    state = seen_state(tmp_path, 'capacity = 100\nttl = "1h"')
    passing(state, [{}] * 128, 9 * HOUR)
    assert passing(state, "abab", np.array([9, 2, 2, 10]) * HOUR) == ["a", "b"]


def test_with_a_ttl_memory_stays_level(tmp_path):
    state, sizes = seen_state(tmp_path, 'capacity = 1500\nttl = "1h"'), []
    for hour in range(1, 8):
        passing(state, range(1200 * hour, 1200 * hour + 1200), hour * HOUR)
        sizes.append(state.filters["f"].report().bits)
    assert set(sizes[1:]) == {2 * sizes[0]}


def test_a_delta_is_in_proportion_to_the_keys_that_passed(tmp_path):
    state = seen_state(tmp_path, "capacity = 200000")
    passing(state, range(50_000))
    full = state.checkpoint(full=True)
    passing(state, range(49_000, 50_100))
    delta = state.checkpoint(full=False)
    assert len(full) > 200_000
    assert len(delta) < 16 * 100 + 1_000
    copy = restored(state.pipeline, full, delta)
    assert fingerprint(copy) == fingerprint(state)
    assert passing(copy, range(50_090, 50_102)) == [50_100, 50_101]


def test_the_reported_rate_includes_inherited_filters_for_a_reader_without_them(tmp_path):
    states = [seen_state(tmp_path, "capacity = 4000", partitions=4) for _ in range(5)]
    for number, old in enumerate(states[:4]):
        passing(old, range(number * 1_100, number * 1_100 + 1_100))
    frozen = [old.filters["f"].own for old in states[:4]]
    states[4].filters["f"].inherit(6, "digest", frozen)
    reader = restored(states[4].pipeline, states[4].checkpoint(full=True))
    report = reader.filters["f"].report()
    expected = sum(seen.false_positive_rate for seen in frozen)
    assert report.false_positive_rate == pytest.approx(expected, rel=0.01)
    assert [warning.code for warning in report.warnings] == ["filter_overfull"]
