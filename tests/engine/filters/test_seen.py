"""The sketches behind `first_seen`, without the engine."""

import random

import numpy as np
import pytest

from streamgauge.errors import DamagedStateError
from streamgauge.sketches import BloomFilter, SeenFilter, hash_values
from streamgauge.sketches.core.framing import seal, unseal


def test_false_positives_within_a_batch_fall_as_they_would_one_at_a_time():
    keys = hash_values(str(number % 15_000) for number in range(20_000))
    together, alone = BloomFilter(30_000, 2), BloomFilter(30_000, 2)
    expected = []
    for row, positions in enumerate(alone.positions(keys).T):
        if not alone.has_bits(positions).all():
            alone.set_bits(positions)
            expected.append(row)
    assert together.add_new(keys).tolist() == expected
    assert len(expected) < 14_000


def test_inherited_filters_drop_their_keys_until_the_ttl_ends_and_stay_unchanged():
    old, new = SeenFilter(100, ttl=10), SeenFilter(100, ttl=10)
    old.add(hash_values(list("ab")), np.array([5, 15]))
    before = old.to_bytes()
    first = new.add(
        hash_values(list("abcabb")), np.array([16, 16, 16, 25, 25, 35]), inherited=[old]
    )
    assert first.tolist() == [False, False, True, True, False, True]
    assert old.to_bytes() == before


def test_a_checkpoint_of_another_size_is_refused_by_name():
    with pytest.raises(DamagedStateError, match="capacity"):
        SeenFilter(10).restore(SeenFilter(20).checkpoint(whole=True))


def test_a_malformed_body_under_a_good_checksum_is_damage_or_a_working_filter():
    rng, keys, refused = random.Random(1), hash_values(map(str, range(30))), 0
    seen = SeenFilter(4, 0.1, ttl=10)
    seen.add(keys[:20], np.arange(20))
    full = seen.checkpoint(whole=True)
    seen.add(keys[20:21], np.arange(1))
    bodies = [unseal(SeenFilter.family, data) for data in (full, seen.checkpoint(whole=False))]
    for _ in range(600):
        body = bytearray(rng.choice(bodies))
        body[rng.randrange(len(body))] = rng.choice((0, 1, 0xC0, 0xFF, rng.randrange(256)))
        data = seal(SeenFilter.family, bytes(body))
        try:
            if rng.random() < 0.5:
                copy = SeenFilter.from_bytes(data)
            else:
                (copy := SeenFilter(4, 0.1, ttl=10)).restore(data)
        except DamagedStateError:
            refused += 1
        else:
            copy.add(keys, np.arange(30))
            assert 0 <= copy.false_positive_rate <= 1
    assert 200 < refused < 600
