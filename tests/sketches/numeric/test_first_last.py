"""Ties between the earliest, and between the latest, events."""

import math
from itertools import permutations

import pytest

from streamgauge.sketches import ExactFirst, ExactLast


def fed(sketch_type, *batches):
    """An event is its value, tick, source and offset."""
    sketch = sketch_type()
    for batch in batches:
        values, ticks, sources, offsets = zip(*batch, strict=True)
        sketch.add(values, ticks, sources=sources, offsets=offsets)
    return sketch


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ((9, -5, 7, 7), (1, 4, 0, 0)),
        ((9, 4, 2**63, 7), (1, 4, 2**63 + 1, 0)),
        ((9, 4, 3, 2**60), (1, 4, 3, 2**60 + 1)),
    ],
    ids=["tick", "source", "offset"],
)
def test_tick_then_source_then_offset_decide_whatever_comes_first(earlier, later):
    for one, other in permutations([earlier, later]):
        for batches in ([[one, other]], [[one], [other]]):
            assert fed(ExactFirst, *batches).estimate() == (9, 9, 9, 1)
            assert fed(ExactLast, *batches).estimate() == (1, 1, 1, 1)


@pytest.mark.parametrize(("sketch_type", "expected"), [(ExactFirst, 5), (ExactLast, 4)])
def test_events_that_tie_in_all_three_keep_the_order_of_adding(sketch_type, expected):
    events = [(value, 0, 0, 0) for value in (5, 9, 1, 4)]
    for batches in ([events], [events[:1], events[1:]], [[event] for event in events]):
        assert fed(sketch_type, *batches).estimate().value == expected


@pytest.mark.parametrize(("sketch_type", "expected"), [(ExactFirst, 1), (ExactLast, 9)])
def test_a_merge_of_events_that_tie_in_all_three_does_not_depend_on_its_order(
    sketch_type, expected
):
    for values in permutations([5, 9, 1]):
        merged, *others = (fed(sketch_type, [(value, 0, 0, 0)]) for value in values)
        merged.merge(*others)
        assert merged.estimate().value == expected


def test_ticks_alone_are_enough():
    sketch = ExactLast()
    assert math.isnan(sketch.estimate().value)
    sketch.add([1, 2, 3], ticks=[20, 20, 10])
    assert sketch.estimate().value == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [math.nan]}, "must be finite"),
        ({"ticks": [0.5]}, "ticks must be a flat sequence of integers"),
        ({"offsets": [0.5]}, "offsets must be a flat sequence of integers"),
        ({"offsets": [1, 2]}, "2 offsets for 1 events"),
        ({"sources": [1, 2]}, "2 sources for 1 events"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ExactFirst().add(**{"values": [1], "ticks": [1], **arguments})
