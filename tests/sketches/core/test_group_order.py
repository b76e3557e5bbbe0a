"""Groups in any order. test_properties.py asks every sketch for its estimates so."""

import pytest

from streamgauge.sketches import Distinct, ExactSum, MisraGries, WindowedCount, hash_values


def test_ids_may_be_a_list_and_keep_all_their_bits():
    sums, ids = ExactSum(), [2**64 - 1, 7, 2**64 - 2]
    sums.add([1, 2, 4], groups=ids)
    assert sums.estimates(groups=[*ids, 8, 7]).value.tolist() == [1, 2, 4, 0, 2]
    assert len(sums.estimates([])) == 0


@pytest.mark.parametrize("groups", [7, None, [[7]], [7.5], [-1], [2**64]])
def test_what_is_no_list_of_ids_is_refused(groups):
    with pytest.raises(ValueError, match="groups must"):
        ExactSum().estimates(groups)


def test_each_group_keeps_its_own_now():
    counts = WindowedCount(10)
    counts.add([1, 5, 1, 5], groups=[7, 7, 9, 9])
    assert counts.estimates([9, 7, 9], [12, 5, 12]).value.tolist() == [1, 2, 1]
    with pytest.raises(ValueError, match="same now"):
        counts.estimates([9, 9], now=[5, 12])


def test_lists_frequencies_and_unions_take_any_order():
    texts, groups, top, distinct = ["a", "b", "b"], [7, 9, 9], MisraGries(), Distinct()
    top.add(hash_values(texts), texts, groups=groups)
    distinct.add(hash_values(texts), groups)
    assert [[one.item for one in found] for found in top.tops([9, 8, 7], 1)] == [["b"], [], ["a"]]
    assert top.frequencies([9, 7], hash_values(["b"])).value.tolist() == [2, 0]
    assert distinct.union([9, 7, 9]).estimate().value == 2
