"""The sketch behind `first_seen` with a `ttl`, against its oracle, under a given clock."""

import random
from itertools import pairwise

import numpy as np
import pytest

from streamgauge.errors import DamagedStateError
from streamgauge.sketches import BloomFilter, hash_values
from streamgauge.sketches.core.framing import seal, unseal
from streamgauge.sketches.membership.clocked_seen import NO_CLOCK, ClockedSeenFilter
from tests.engine.filters.oracle import PlainClockedSeen

TTL, EVENTS = 1_000, 6_000
SKEWS = {
    "orderly": lambda rng: rng.integers(-50, 50, EVENTS),
    "half a generation ahead": lambda rng: rng.choice([0, TTL // 2], EVENTS),
    "neighbouring generations": lambda rng: rng.integers(-TTL, 4 * TTL, EVENTS),
    "many fast producers": lambda rng: rng.integers(0, 8, EVENTS) * 5 * TTL,
    "one far generation after another": lambda rng: np.arange(EVENTS) // 400 % 6 * 9 * TTL,
    "any time": lambda rng: rng.integers(0, 10**9, EVENTS) * (rng.random(EVENTS) < 0.5),
}


def stream(skew):
    """Each key comes a few times in a row. The clock jumps once."""
    rng = np.random.default_rng(1)
    clocks = np.arange(EVENTS) + 6 * TTL * (np.arange(EVENTS) > 4_500)
    times = clocks + SKEWS[skew](rng)
    clocks[:127] = NO_CLOCK
    keys = (np.arange(EVENTS) // 3 + rng.integers(0, 5, EVENTS)) % 700
    return hash_values(map(str, keys)), times, clocks


def new_filter():
    """Its rate is high so that false positives within a batch are common."""
    return ClockedSeenFilter(60, 0.4, ttl=TTL)


@pytest.mark.parametrize("skew", SKEWS)
def test_any_batches_give_what_one_event_at_a_time_does_and_so_do_their_checkpoints(skew):
    hashes, times, clocks = stream(skew)
    plain = PlainClockedSeen(new_filter())
    events = zip(map(tuple, hashes.tolist()), times.tolist(), clocks.tolist(), strict=True)
    expected = [plain.add(key, time, None if at == NO_CLOCK else at) for key, time, at in events]
    whole = new_filter()
    assert whole.add_by_clock(hashes, times, clocks).tolist() == expected

    for batches in (3, 300):
        cut, reader, passed = new_filter(), new_filter(), []
        reader.restore(cut.checkpoint(whole=True))
        edges = [0, *sorted(random.Random(2).sample(range(1, EVENTS), batches)), EVENTS]
        for rows in (slice(*pair) for pair in pairwise(edges)):
            passed += cut.add_by_clock(hashes[rows], times[rows], clocks[rows]).tolist()
            reader.restore(cut.checkpoint(whole=False))
            assert reader.to_bytes() == cut.to_bytes()
        assert (passed, cut.to_bytes()) == (expected, whole.to_bytes())
        assert ClockedSeenFilter.from_bytes(whole.to_bytes()).to_bytes() == whole.to_bytes()


@pytest.mark.parametrize("limit", [None, 3_000, 7_000])
def test_keys_that_are_only_asked_for_are_judged_at_their_turn_and_not_added(limit):
    keys = hash_values(str(number % 15_000) for number in range(20_000))
    asked = np.random.default_rng(3).random(len(keys)) < 0.3
    together, alone = BloomFilter(30_000, 2), BloomFilter(30_000, 2)
    expected, added = [], 0
    for row, positions in enumerate(alone.positions(keys).T):
        if added != limit and not alone.has_bits(positions).all():
            expected.append(row)
            if not asked[row]:
                alone.set_bits(positions)
                added += 1
    assert together.add_new(keys, limit, asked).tolist() == expected
    assert together.to_bytes() == alone.to_bytes()


def test_a_malformed_body_under_a_good_checksum_is_damage_or_a_working_filter():
    rng, keys, refused = random.Random(1), hash_values(map(str, range(12))), 0
    seen, times = ClockedSeenFilter(4, 0.1, ttl=10), np.arange(12) * 4
    seen.add_by_clock(keys, times, np.full(12, 15))
    for _ in range(400):
        body = bytearray(unseal(seen.family, seen.to_bytes()))
        body[rng.randrange(len(body))] = rng.choice((0, 1, 0xC0, 0xFF, rng.randrange(256)))
        copy = ClockedSeenFilter(4, 0.1, ttl=10)
        try:
            copy.restore(seal(seen.family, bytes(body)))
        except DamagedStateError:
            refused += 1
        else:
            copy.add_by_clock(keys, times, times)
            assert 0 <= copy.false_positive_rate <= 1
    assert 0 < refused < 400
