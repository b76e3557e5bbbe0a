"""The standard deviation is the true one, rounded once."""

import math
import statistics
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgauge.sketches import ExactStddev

LARGEST = sys.float_info.max
pytestmark = pytest.mark.filterwarnings("error")


def sketch_of(values, groups=None):
    sketch = ExactStddev()
    sketch.add(values, groups)
    return sketch


@pytest.mark.parametrize(
    "values",
    [
        1e12 + np.random.default_rng(1).normal(0, 0.001, 2_000),
        10**12 + np.arange(3),
        [2**26 - 1, 1 - 2**26, 5],
        [2**26, 2**32 - 1, 2**53 - 1],
        [0.1] * 1_000,
        [LARGEST, LARGEST, math.nextafter(LARGEST, 0)],
        [LARGEST, 0, -LARGEST],
        [5e-324, 0, 2e-323],
        [1e300, 1e-300, -0.0],
    ],
)
def test_it_is_exact_where_floating_point_cancels_overflows_or_underflows(values):
    expected = statistics.stdev(map(float, values))
    assert sketch_of(values).estimate() == (expected, expected, expected, 1)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e308, 1e308) | st.integers(-(2**33), 2**33).map(float), min_size=2))
def test_any_doubles_give_the_same_bits_at_once_and_merged_one_by_one(values):
    whole, merged = sketch_of(values), ExactStddev()
    merged.merge(*(sketch_of([value]) for value in reversed(values)))
    assert whole.estimate().value == statistics.stdev(values)
    assert merged.to_bytes() == whole.to_bytes()


def test_a_group_needs_two_values():
    sketch = sketch_of([1e-300, 7, 7, 1, 3, 5], groups=[1, 2, 2, 3, 3, 3])
    found = sketch.estimates(np.arange(4, dtype=np.uint64))
    np.testing.assert_array_equal(found.value, [np.nan, np.nan, 0, 2])


def test_past_the_largest_double_there_is_no_upper_bound():
    value, lower, upper, _ = sketch_of([LARGEST, -LARGEST]).estimate()
    assert value == lower == LARGEST and math.isnan(upper)


def test_memory_stays_within_the_stated_limit_over_the_whole_range():
    values = np.exp2(np.linspace(-1_074, 1_023.9, 5_000))
    assert 1_000 < sketch_of(values).nbytes <= 1_200


def test_a_value_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="must be finite"):
        sketch_of([1, math.inf])
