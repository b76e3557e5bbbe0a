"""The compiled core's columns of byte strings behave as lists do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgauge import byte_strings as strings

LISTS = st.lists(st.none() | st.binary(max_size=9), min_size=1, max_size=9)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(LISTS, LISTS, st.data())
def test_a_packed_column_is_read_taken_and_joined_as_a_list_is(core, one, other, data):
    packed = strings.packed(one)
    rows = np.array(data.draw(st.lists(st.integers(-len(one), len(one) - 1))), np.int64)
    part = data.draw(st.slices(len(one)))
    assert strings.is_packed(packed) and not strings.is_packed(one)
    assert (len(packed), list(packed), list(packed[part])) == (len(one), one, one[part])
    assert [packed[row] for row in rows] == strings.take_strings(one, rows)
    assert list(strings.take_strings(packed, rows)) == strings.take_strings(one, rows)
    assert strings.sizes_of(packed).tolist() == strings.sizes_of(one).tolist()
    assert strings.total_size(packed[part]) == strings.total_size(one[part])
    assert list(strings.join_strings([other, packed])) == strings.join_strings([other, one])


@pytest.mark.parametrize("row", [-3, 2])
def test_a_row_out_of_range_is_refused(core, row):
    packed = strings.packed([b"a", None])
    with pytest.raises(IndexError):
        packed[row]
    with pytest.raises(IndexError):
        packed.take(np.array([row]))


def test_numbers_and_structs_become_strings(either_core):
    numbers = np.array([0, -1, 2**63 - 1, -(2**63), 7])[:4]
    expected = [b"0", b"-1", b"9223372036854775807", b"-9223372036854775808"]
    assert list(strings.decimal_strings(numbers)) == expected
    structs = np.array([(1, 2), (0, 0)], [("a", "u1"), ("b", "<u2")])
    assert list(strings.struct_strings(structs)) == [b"\1\2\0", b"\0\0\0"]
    assert list(strings.struct_strings(structs[:0])) == []
