"""`hash_values`, against what a pipeline makes of the same values."""

from datetime import date
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from streamgauge.sketches import MisraGries, hash_values
from tests.events.making import make_batch, pipeline_reading


def test_values_are_hashed_as_a_pipeline_hashes_them():
    values = [1, 2.0, -0.0, 1e-7, 2**70, True, "é", float("inf"), [1.0, "a"], {"b": 1, "a": None}]
    batch = make_batch(pipeline_reading("a", "b"), [{"a": one, "b": 7} for one in values])
    assert_array_equal(hash_values(values), batch.column("a").hashes)
    assert_array_equal(hash_values((one, 7) for one in values), batch.column("a", "b").hashes)


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([1, 2], ["1", "2"]),
        (np.array([1, 2**64 - 1], np.uint64), ["1", str(2**64 - 1)]),
        (np.array([0.1, 2], np.float32), ["0.1", "2"]),
        (pa.array([1, 2]), ["1", "2"]),
        (np.array([True]), ["true"]),
        (np.array(["a"]), [b"a"]),
        ([Decimal("1.50"), Decimal(10**30 + 1)], ["1.5", str(10**30 + 1)]),
    ],
)
def test_a_number_of_any_type_is_hashed_by_its_text(values, texts):
    assert_array_equal(hash_values(values), hash_values(texts))


@pytest.mark.parametrize(
    "values",
    ["abc", b"abc", bytearray(1), np.ones((2, 2)), [None], [date.min], np.zeros(1, "M8[ns]")],
)
def test_one_string_a_table_and_what_has_no_text_are_refused(values):
    with pytest.raises(TypeError):
        hash_values(values)


def summary(texts, seed):
    sketch = MisraGries()
    sketch.add(hash_values(texts, seed), texts)
    return MisraGries.from_bytes(sketch.to_bytes())


@pytest.mark.parametrize(
    "parts",
    [
        [("ab", 1), ("bc", 2)],
        [("ab", 9001), ("cd", 2)],
        [("ab", 2), ("cd", 9001)],
        [("", 1), ("ab", 1), ("cd", 1), ("de", 2)],
    ],
)
def test_summaries_that_show_two_seeds_do_not_merge(parts):
    sketch, *others = (summary(list(texts), seed) for texts, seed in parts)
    before = sketch.to_bytes()
    with pytest.raises(ValueError, match="differ in seed"):
        sketch.merge(*others)
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("seed", [9001, 5])
def test_summaries_of_one_seed_merge(seed):
    sketch = summary(["a", "b"], seed)
    sketch.merge(summary(["c"], seed), summary([], 1), summary(["b"], seed))
    assert sketch.top(1)[0][:2] == ("b", 2)
    with pytest.raises(ValueError, match="one value"):
        sketch.frequency(hash_values(["a", "b"], seed))
