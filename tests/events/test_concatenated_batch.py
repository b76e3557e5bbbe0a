"""Slices of several batches read as if they had been decoded together."""

import numpy as np
import pytest

from streamgauge.events.decoded import BatchSlice, ConcatenatedBatch
from tests.events.making import NOW, column_contents, make_batch, pipeline_reading

PATHS = ("a", "b", "b.a")
EVENTS = [
    *({"a": "café", "b": {"a": 1.5}}, b"{broken", None, {"a": [1, 2], "other": True}, b"[]"),
    *({"a": 10**30, "b": "text"}, {"a": False}, b'{"a":"\xff"}', {}, {"b.a": -7}),
] * 3
SLICES = [(0, slice(1, 4)), (1, slice(0, 1)), (0, slice(4, 17)), (1, slice(9, 13))]


@pytest.fixture
def decode(either_core):
    pipeline = pipeline_reading(*PATHS)
    return lambda rows: make_batch(pipeline, [EVENTS[row] for row in rows], NOW + np.array(rows))


def concatenate(decode, shape=lambda batch: batch):
    fetches = [range(17), range(17, 30)]
    batches = [shape(decode(fetch)) for fetch in fetches]
    concatenated = ConcatenatedBatch([BatchSlice(batches[number], rows) for number, rows in SLICES])
    return concatenated, decode([row for number, rows in SLICES for row in fetches[number][rows]])


def test_slices_equal_their_records_decoded_together(decode):
    concatenated, together = concatenate(decode)
    assert column_contents(concatenated, PATHS) == column_contents(together, PATHS)
    assert len(concatenated.rejected) == 4
    usable = np.flatnonzero(together.usable)
    assert concatenated.event_text(usable) == together.event_text(usable)
    assert list(map(concatenated.field_names, usable)) == list(map(together.field_names, usable))


def test_the_columns_outlive_the_records(decode):
    concatenated, together = concatenate(decode, lambda batch: batch.without_records())
    assert column_contents(concatenated, PATHS) == column_contents(together, PATHS)


def test_a_row_is_found_in_its_own_batch(decode):
    concatenated, _ = concatenate(decode)
    assert list(concatenated.locate(np.array([0, 2, 3, 4, 20]))) == [
        *((0, 1), (0, 3), (1, 0), (2, 4), (3, 12))
    ]


@pytest.mark.parametrize("value", ["x" * 60_000, ["x" * 60_000]], ids=["text", "array"])
def test_a_batch_takes_the_memory_of_its_fields_in_use(decode, value):
    batch = make_batch(pipeline_reading(*PATHS), [{"a": value, "unread": "y" * 3000}] * 100)
    assert batch.without_records().nbytes == pytest.approx(100 * 60_000, rel=0.01)
