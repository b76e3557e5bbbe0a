"""Samples by key, and the share of repeated values."""

import math
from collections import Counter

import numpy as np
import pytest

from streamgauge.sketches import Distinct, HigherMoment, KeySample, Repeats, hash_values
from tests.sketches.trials import coverage, fed, half_widths, numbered, run_trials, with_counts


def sample_of(keys, *settings, **options):
    return fed(KeySample(*settings, **options), hash_values(keys), keys)


def kept_counts(sample):
    return Counter(event.text for event in sample.events())


def test_a_tenth_of_the_users_shows_the_true_share_of_repeated_searches():
    once, twice = 6, 2
    searches = [*range(once + twice), *range(twice)]
    users = [f"user{user}" for user in range(1_000) for _ in searches]
    events = [f"user{user} {search}" for user in range(1_000) for search in searches]
    kept = [event.text for event in fed(KeySample("1/10"), hash_values(users), events).events()]
    assert len(kept) == pytest.approx(len(events) / 10, rel=0.3)
    assert fed(Repeats(), hash_values(kept)).estimate().value == twice / (once + twice)


def test_repeats_samples_values_and_so_avoids_the_bias_of_sampling_events():
    once, twice = 20_000, 10_000
    found = fed(Repeats(), with_counts([1] * once + [2] * twice)).estimate()
    assert found.value == pytest.approx(twice / (once + twice), abs=0.03)
    assert found.lower > 5 * twice / (10 * once + 19 * twice)


@pytest.mark.parametrize("repeated", [0, 2, 15, 100, 500, 998, 1_000])
def test_the_bounds_of_repeats_hold_at_any_share(repeated):
    counts = [2] * repeated + [1] * (1_000 - repeated)
    found = run_trials(lambda: Repeats(0.1), counts, trials=200, partitions=2)
    assert coverage(found, repeated / 1_000) >= 0.93
    assert half_widths(found).max() <= 0.11
    assert 0 <= found.lower.min() <= found.upper.max() <= 1


def test_the_share_of_nothing_does_not_exist():
    assert all(map(math.isnan, Repeats().estimate()[:3]))


def test_a_smaller_fraction_is_part_of_a_larger_one():
    hashes = numbered(0, 20_000)
    small, large = (KeySample(share).chooses(hashes) for share in ("1/10", "3/10"))
    assert (small.mean(), large.mean()) == pytest.approx((0.1, 0.3), abs=0.01)
    assert large[small].all()


def test_a_sample_does_not_bias_the_sketches_that_follow_it():
    hashes = numbered(0, 40_000)
    kept = hashes[KeySample("1/8").chooses(hashes)]
    for sketch in (Distinct(0.05), HigherMoment(3, 0.05)):
        assert fed(sketch, kept).estimate().value == pytest.approx(len(kept), rel=0.08)


@pytest.mark.parametrize("fraction", ["1/1", "1/2"])
def test_the_threshold_falls_and_kept_keys_lack_no_event(fraction):
    sample, shares = KeySample(fraction, max_events=100), []
    keys = [str(key) for key in range(300)]
    for _ in range(5):
        shares.append(fed(sample, hash_values(keys), keys).fractions()[0])
    assert shares == sorted(set(shares), reverse=True)
    assert list(kept_counts(sample).values()) == [5] * 20
    assert sample.estimate().value == 300


@pytest.mark.parametrize("hot", "abcd")
def test_one_key_with_more_than_max_events_is_left_out_entirely(hot):
    cold = [f"cold{number}" for number in range(40)]
    sample = sample_of([hot] * 5_000 + cold, max_events=50)
    assert set(kept_counts(sample)) <= set(cold)
    assert sample.estimate() == (41, 41, 41, 1)
    assert sample_of([hot] * 51, max_events=50).events() == []
    assert len(sample_of([hot] * 50, max_events=50).events()) == 50


def test_only_events_that_may_be_kept_are_asked_for_their_text():
    asked = []

    def texts(indexes):
        asked.extend(indexes)
        return list(map(str, indexes))

    fed(KeySample(max_events=10), numbered(0, 1_000), texts)
    assert len(asked) == 10


def test_events_come_oldest_first_and_equal_ones_are_all_kept():
    sample = fed(KeySample(), hash_values(list("abab")), ["x", "y", "x", "z"], [5, 9, 5, -1])
    assert sample.events() == [(-1, "z"), (5, "x"), (5, "x"), (9, "y")]


def test_a_sample_of_everything_counts_its_keys_exactly():
    assert sample_of(list(map(str, range(3_000)))).estimate() == (3_000, 3_000, 3_000, 1)


def test_groups_have_their_own_thresholds():
    groups = np.array([1] * 99 + [2], np.uint64)
    sample = fed(KeySample(max_events=10), numbered(0, 100), ["e"] * 100, None, groups)
    assert sample.thinned(groups[-2:]).tolist() == [True, False]
    assert (len(sample.events(1)), len(sample.events(2))) == (10, 1)


@pytest.mark.parametrize("fraction", ["0/5", "3/2", "1/0", "0.1", "a/b", 0.1])
def test_a_fraction_that_is_no_share_is_refused(fraction):
    with pytest.raises(ValueError, match='"a/b"'):
        KeySample(fraction)
