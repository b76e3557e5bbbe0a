"""The compiled core's columns of headers behave as lists do."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgauge.events.batch import Records, header_values
from streamgauge.kafka import header_columns as columns

HEADER = st.tuples(st.sampled_from(["tag", "", "é", "tags"]), st.none() | st.binary(max_size=6))
LISTS = st.lists(st.none() | st.lists(HEADER, min_size=1, max_size=3), min_size=1, max_size=6)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(LISTS, LISTS)
def test_a_packed_column_is_read_split_taken_and_joined_as_a_list_is(core, one, other):
    packed, rows = columns.PackedHeaders(columns.packed_headers(one)), np.arange(len(one))[::-2]
    assert list(packed) == [packed[row] for row in range(len(packed))] == one
    assert (packed[-1], list(packed[1:])) == (one[-1], one[1:])
    assert (columns.unless_empty(packed) is None) == (columns.unless_empty(one) is None)
    assert list(columns.take_headers(packed, rows)) == columns.take_headers(one, rows)
    assert list(columns.join_headers([other, packed])) == columns.join_headers([other, one])
    values = (header_values(Records([], rows, None, each), "tag") for each in (packed, one))
    assert len({tuple(found or [None] * len(one)) for found in values}) == 1
    earlier, last = columns.split_last(packed, "tag", 4)
    assert (list(earlier), last) == columns.split_last(one, "tag", 4)


def test_only_a_last_header_of_that_name_gives_its_value():
    lists = [[("a", None), ("tag", b"123")], [("tag", b"1"), ("a", b"2")], [("tag", b"1")], None]
    earlier = [[("a", None)], [("tag", b"1")], None, None]
    assert columns.split_last(lists, "tag", 2) == (earlier, b"12" + b"\0\0" + b"1\0" + b"\0\0")
