"""Ranks, extreme values, bucket edges and memory of the quantile sketch."""

import decimal
import math
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgauge.sketches import Quantiles
from streamgauge.sketches.numeric.log_buckets import LogBuckets
from streamgauge.sketches.numeric.quantiles import quantile_ranks
from tests.sketches.cases.quantiles import true_quantile

LARGEST, LEAST = sys.float_info.max, 5e-324
ERRORS = (0.001, 0.02, 0.1, 0.5)


def sketch_of(values, error=0.02, groups=None):
    sketch = Quantiles(error)
    sketch.add(values, groups)
    return sketch


def assert_within_error(answer, truth, error):
    value, lower, upper, truth = map(Fraction, (*answer[:3], truth))
    allowed = Fraction(error) * abs(truth)
    assert lower <= truth <= upper and lower <= value <= upper
    assert (upper - lower) / 2 <= allowed
    assert abs(value - truth) <= allowed + Fraction(LEAST)


def test_every_percentile_of_1_to_100_is_its_own_number():
    sketch = sketch_of(range(100, 0, -1))
    assert [sketch.estimate(p / 100) for p in range(101)] == [
        (p, p, p, 1) for p in (1, *range(1, 101))
    ]


def test_ranks_are_those_of_q_as_it_is_written():
    events = np.array([*range(1, 1_001), 10**6, 10**9 + 7, 10**12])
    for thousandths in range(1_001):
        expected = np.maximum(-(-thousandths * events // 1_000), 1)
        assert (quantile_ranks(thousandths / 1_000, events) == expected).all()
    assert quantile_ranks(5 / 6, np.array([6])) == 5


def test_few_different_values_stay_exact_however_many_events_come():
    assert sketch_of(np.arange(50_000) % 50 + 0.1).estimate(0.9) == (44.1, 44.1, 44.1, 1)


@pytest.mark.parametrize(("events", "different"), [(101, 51), (101, 101), (5_000, 51)])
def test_a_group_turns_to_buckets_alike_by_adding_and_by_merging(events, different):
    values = 1_000.0 + np.arange(events) % different
    whole = sketch_of(values)
    assert whole.estimate().lower < whole.estimate().upper
    merged = Quantiles()
    merged.merge(*map(sketch_of, np.array_split(np.sort(values), 3)))
    assert merged.to_bytes() == whole.to_bytes()


def test_the_least_and_the_greatest_are_exact_and_bound_the_others():
    sketch = sketch_of(np.linspace(1_000, 1_001, 500))
    assert (sketch.estimate(0)[:3], sketch.estimate(1)[:3]) == ((1_000,) * 3, (1_001,) * 3)
    assert sketch.estimate(0.3)[:3] == (1_000.5, 1_000, 1_001)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("error", ERRORS)
def test_every_rank_is_within_error_from_denormal_to_huge_values_of_both_signs(error):
    sizes = [
        *(LEAST * np.arange(1, 60)),
        *(LARGEST / np.linspace(1, 1.1, 20)),
        *np.exp2(np.linspace(-1_070, 1_023, 70)),
        sys.float_info.min,
        LARGEST,
    ]
    values = sorted([*sizes, *(-size for size in sizes), 0.0, -0.0, 0.0])
    sketch = sketch_of(values, error)
    for rank, truth in enumerate(values, 1):
        assert_within_error(sketch.estimate(rank / len(values)), truth, error)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=200),
    st.integers(0, 100),
    st.floats(0.001, 0.5),
)
def test_any_doubles_are_within_any_error(values, percent, error):
    values = [*values, *range(-50, 51)]
    answer = sketch_of(values, error).estimate(percent / 100)
    assert_within_error(answer, true_quantile(values, percent / 100), error)


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("exponent", [-1_000, 0, 9, 1_020])
def test_a_bucket_starts_at_its_edge_to_the_last_bit(error, exponent):
    buckets = LogBuckets(error)
    keys = (exponent + 1_075) * buckets.per_doubling + np.arange(buckets.per_doubling + 1)
    edges = buckets.ends(keys)[0]
    assert (edges[0], edges[-1]) == (2.0**exponent, 2.0 ** (exponent + 1))
    assert (buckets.keys(edges) == keys).all() and (buckets.keys(-edges) == -keys).all()
    assert (buckets.keys(np.nextafter(edges, 0)) == keys - 1).all()
    assert [buckets.keys(edge[None]).item() for edge in edges] == keys.tolist()


@pytest.mark.parametrize("error", [0.02, 0.0123])
def test_each_edge_is_the_double_nearest_to_its_root_of_two_in_any_decimal_context(error):
    with decimal.localcontext(prec=3, rounding=decimal.ROUND_UP, traps=[decimal.Inexact]):
        buckets = LogBuckets(error)
    count = buckets.per_doubling
    assert (1 + 2 * Fraction(error)) ** (count - 1) < 2 <= (1 + 2 * Fraction(error)) ** count
    for step, edge in enumerate(buckets.ends(1_075 * count + np.arange(count))[0].tolist()):
        half_ulp = Fraction(math.ulp(edge)) / 2
        assert (Fraction(edge) - half_ulp) ** count < 2**step < (Fraction(edge) + half_ulp) ** count


def test_memory_stops_at_the_stated_limit_when_every_bucket_is_in_use():
    sizes = np.exp2(np.arange(-1_074, 1_024, 1 / 40))
    sketch = sketch_of([*sizes, *-sizes, 0])
    full = sketch.nbytes
    sketch.add(sizes[:-1] * 1.001)
    assert 0.89e6 < full == sketch.nbytes < 0.95e6


def test_many_groups_of_all_sizes_answer_as_each_does_alone():
    random = np.random.default_rng(1)
    groups = (3_000 * random.random(60_000) ** 4).astype(np.uint64)
    values = random.normal(groups, 1 + groups).round(1)
    sketch = Quantiles()
    for rows in np.array_split(np.arange(len(groups)), 7):
        sketch.add(values[rows], groups[rows])
    for group in (*range(40), *range(40, 3_000, 97)):
        alone = sketch_of(values[groups == group], groups=groups[groups == group])
        assert sketch.take(np.array([group], np.uint64)).to_bytes() == alone.to_bytes()


def test_nothing_has_no_quantile():
    assert np.isnan(Quantiles().estimate()[:3]).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Quantiles(0), "error must be from"),
        (lambda: Quantiles(math.nan), "error must be from"),
        (lambda: Quantiles().estimate(99), "such as 0.99"),
        (lambda: Quantiles().estimate(math.nan), "q must be from 0 to 1"),
        (lambda: sketch_of([1, math.nan]), "must be finite"),
        (lambda: sketch_of([math.inf]), "must be finite"),
        (lambda: sketch_of([1, 2], groups=[1]), "1 groups for 2 events"),
    ],
)
def test_bad_input_is_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
