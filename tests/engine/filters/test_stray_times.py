"""`first_seen` with a `ttl` under the partition's own clock, with strays, skew and gaps."""

import numpy as np
import pytest

from streamgauge.engine.partition import PartitionState
from streamgauge.sketches import SeenFilter, hash_values
from streamgauge.sketches.membership.clocked_seen import ClockedSeenFilter
from tests.engine.driving import fingerprint, restored
from tests.engine.filters.driving import passing, pipeline_with
from tests.events.making import make_batch

MINUTE, HOUR = 60_000, 3_600_000
YEAR = 8_760 * HOUR
START = 400_000 * HOUR


@pytest.fixture
def new_state(tmp_path):
    def make(ttl="1h", capacity=5_000):
        settings = f'kind = "first_seen"\ncapacity = {capacity}\nttl = "{ttl}"'
        return PartitionState(pipeline_with(tmp_path, f"{settings}\nfalse_positive_rate = 1e-9"))

    return make


def passed_rows(state, keys, times):
    batch = make_batch(state.pipeline, [{"id": int(key)} for key in keys], START + times)
    return state.process(batch).passed.tolist()


@pytest.mark.parametrize("ahead", [50 * MINUTE, 3 * HOUR, YEAR])
@pytest.mark.parametrize("before", [0, 3, 300])
def test_a_stray_neither_makes_keys_forgotten_nor_keeps_them_for_longer(new_state, ahead, before):
    state, keys = new_state("10m"), list(range(300))
    assert passing(state, keys[:before], START) == keys[:before]
    assert passing(state, ["stray", "stray"], START + ahead) == ["stray"]
    assert passing(state, keys, START + MINUTE) == keys[before:]
    assert passing(state, [*keys, "stray"], START + 25 * MINUTE) == [*keys, "stray"]


@pytest.mark.parametrize("before", [1, 500])
def test_after_a_quiet_gap_a_key_passes_at_once_and_its_repeat_does_not(new_state, before):
    state, keys = new_state(), list(range(500))
    passing(state, keys[:before], START)
    twice = [key for key in keys for _ in range(2)]
    assert passing(state, twice, START + 2 * HOUR) == keys
    assert passing(state, keys, START + 3 * HOUR) == []


@pytest.mark.parametrize("first", [-30, -1, 1, 30, 59, 61, 90])
@pytest.mark.parametrize("apart", [-60, -2, 0, 2, 60])
def test_a_repeat_within_the_ttl_is_dropped_on_either_side_of_the_clock(new_state, first, apart):
    state = new_state()
    passing(state, range(200), START - MINUTE)
    times = START + np.array([first, first + apart]) * MINUTE
    assert passing(state, "aa", times) == ["a"]


@pytest.mark.parametrize("usual_gap", [100, MINUTE, HOUR])
def test_a_sorted_stream_passes_what_the_newest_time_would_let_pass(new_state, usual_gap):
    rng = np.random.default_rng(4)
    pauses = (rng.random(3_000) < 0.004) * rng.integers(0, 4 * HOUR, 3_000)
    times = np.cumsum(rng.integers(0, 2 * usual_gap, 3_000) + pauses)
    keys = rng.integers(0, 200 if usual_gap < HOUR else 3, 3_000)
    newest = SeenFilter(5_000, 1e-9, ttl=HOUR).add(hash_values(map(str, keys)), START + times)
    assert passed_rows(new_state(), keys, times) == np.flatnonzero(newest).tolist()


@pytest.mark.parametrize("ttl", ["10s", "1m", "2m", "1h"])
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_fast_producers_have_their_retries_dropped_in_few_steps(new_state, monkeypatch, ttl, share):
    rng, count = np.random.default_rng(5), 15_000
    fast = rng.random(count) < share
    sent = np.concatenate([np.arange(count), np.arange(count) + 200]) * 20
    order = np.argsort(sent, kind="stable")
    keys = order % count
    runs, judge = [], ClockedSeenFilter._judge
    monkeypatch.setattr(ClockedSeenFilter, "_judge", lambda *a: runs.append(1) or judge(*a))
    passed = passed_rows(new_state(ttl, count), keys, sent[order] + 2 * MINUTE * fast[keys])
    assert keys[passed].tolist() == list(range(count))
    assert len(runs) < 50


def test_half_of_the_producers_may_be_two_minutes_fast(new_state):
    rng = np.random.default_rng(6)
    keys = np.arange(12_000) // 4 + rng.integers(0, 50, 12_000)
    times = 55 * MINUTE + np.arange(12_000) * 50 + 2 * MINUTE * rng.integers(0, 2, 12_000)
    assert sorted(keys[passed_rows(new_state(), keys, times)]) == sorted(set(keys))


@pytest.mark.parametrize("generations", [20, 100_000])
def test_memory_is_bounded_with_any_number_of_strays(new_state, generations):
    state, rng = new_state(capacity=20_000), np.random.default_rng(7)
    passed_rows(state, range(-200, 0), 0)
    own = state.filters["f"].own
    one_generation = own.nbytes
    for part in range(20):
        first = part * generations // 20
        ahead = 10 + 3 * rng.integers(first, first + generations // 20, 3_000)
        times = ahead * HOUR * (np.arange(3_000) % 3 == 0)
        passed_rows(state, np.where(times, 3_000 * part + np.arange(3_000), -1), times)
        assert own.nbytes <= 5 * one_generation + 24 * (1_024 + 256)
    assert passed_rows(state, range(-200, 0), 0) == []


def test_the_state_is_the_same_whatever_the_batches_and_restores(new_state):
    rng = np.random.default_rng(8)
    keys = rng.integers(0, 400, 4_000)
    times = np.arange(4_000) * 200 + rng.choice([0, 0, 0, 0, 90_000, 2 * MINUTE, YEAR], 4_000)
    whole, cut, passed = new_state("1m"), new_state("1m"), []
    for start in range(0, 4_000, 97):
        rows = slice(start, start + 97)
        passed += [start + row for row in passed_rows(cut, keys[rows], times[rows])]
        cut = restored(cut.pipeline, cut.checkpoint(full=True))
    assert (passed, fingerprint(cut)) == (passed_rows(whole, keys, times), fingerprint(whole))


@pytest.mark.parametrize("before", [0, 200])
def test_a_frozen_filter_holds_the_keys_that_were_ahead_of_its_clock(new_state, before):
    old, new = new_state(), new_state()
    passing(old, range(before), START)
    passing(old, "abc", START + np.array([HOUR, 5 * HOUR, YEAR]))
    own = old.filters["f"].own
    assert own.contains(hash_values(list("abcd"))).tolist() == [True, True, True, False]
    assert not own.empty
    new.filters["f"].inherit(2, "digest", [ClockedSeenFilter.from_bytes(own.to_bytes())])
    assert passing(new, "abc", START + np.array([HOUR, 5 * HOUR, 5 * HOUR])) == ["c"]
