"""What every sketch promises. case.py says how one joins."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamgauge.sketches
from streamgauge.errors import DamagedStateError
from tests.sketches.case import all_cases
from tests.sketches.stored import current_path, fixture_stream, stored_versions
from tests.sketches.streams import SHAPES

CASES = all_cases()


def for_cases(applies=lambda case: True):
    cases = list(filter(applies, CASES))
    return pytest.mark.parametrize("case", cases, ids=lambda it: it.name)


every_sketch = for_cases()
mergeable = for_cases(lambda case: case.merges)
grouped = for_cases(lambda case: case.grouped)


def partition(case, stream, seed, count):
    if case.splits_by_value:
        parts = stream.hashes[:, 1] % np.uint64(count)
    else:
        parts = np.array(random.Random(seed).choices(range(count), k=len(stream)))
    return [stream[parts == part] for part in range(count)]


def bounds_held(case, sketch, stream):
    """One entry for each probable bound. A certain one that fails is an error at once."""
    held = []
    rows = case.table(sketch, stream.group_ids, stream.now).tolist()
    for group_id, (value, lower, upper, confidence) in zip(stream.group_ids, rows, strict=True):
        truth = case.truth(stream.of_group(group_id), stream.now)
        if truth is None:
            continue
        assert not value < lower and not value > upper
        inside = value == value and not truth < lower and not truth > upper
        assert inside or confidence < 1, f"{float(truth)} is outside {lower} to {upper}"
        if confidence < 1:
            held.append(inside)
    return held


def assert_mostly(held):
    """Bounds of 95% miss this often in under one run of 1,000. benchmarks/ measures them finely."""
    assert held.count(False) <= 2 + len(held) // 6


def test_every_exported_sketch_is_in_this_suite():
    exported = [getattr(streamgauge.sketches, name) for name in streamgauge.sketches.__all__]
    sketches = {each for each in exported if hasattr(each, "from_bytes")}
    covered = {case.sketch_type for case in CASES}
    assert sketches - {streamgauge.sketches.Sketch} == covered


def test_no_two_sketches_share_a_family_or_a_name():
    families = {case.sketch_type: case.new().to_bytes()[3] for case in CASES}
    assert len(set(families.values())) == len(families)
    assert len({case.name for case in CASES}) == len(CASES)


@every_sketch
def test_bytes_round_trip_and_the_copy_carries_on_alike(case):
    stream = case.stream(2)
    for length in (0, 3, 900):
        sketch = case.fed(stream[:length])
        copy = case.sketch_type.from_bytes(sketch.to_bytes())
        assert copy.to_bytes() == sketch.to_bytes()
        for each in (sketch, copy):
            case.add(each, stream[length:])
        assert copy.to_bytes() == sketch.to_bytes()


@every_sketch
def test_damaged_bytes_are_refused(case):
    data = case.fed(case.stream(3, 100)).to_bytes()
    flipped = data[:-5] + bytes([data[-5] ^ 1]) + data[-4:]
    for damaged in (b"", data[:-1], flipped):
        with pytest.raises(DamagedStateError):
            case.sketch_type.from_bytes(damaged)


@every_sketch
@pytest.mark.parametrize("shape", SHAPES)
def test_the_state_does_not_depend_on_where_batches_are_cut(case, shape):
    for groups in (1, 6):
        stream = case.stream(4, shape=shape, groups=groups)
        assert case.fed(*stream.cut(groups, 12)).to_bytes() == case.fed(stream).to_bytes()


@every_sketch
def test_events_one_at_a_time_give_the_state_of_one_batch(case):
    stream = case.stream(5, 150, groups=2)
    singles = [stream[row : row + 1] for row in range(len(stream))]
    assert case.fed(*singles).to_bytes() == case.fed(stream).to_bytes()


@every_sketch
def test_an_empty_batch_and_an_estimate_change_nothing(case):
    stream = case.stream(6, 600)
    sketch = case.fed(stream)
    before = sketch.to_bytes()
    case.add(sketch, stream[:0])
    case.table(sketch, stream.group_ids, stream.now + 10_000)
    assert sketch.to_bytes() == before


@every_sketch
@pytest.mark.parametrize("shape", SHAPES)
def test_it_agrees_with_a_plain_oracle(case, shape):
    stream = case.stream(7, shape=shape, groups=3)
    case.check_against_oracle(case.fed(*stream.cut(7, 3)), stream)


@every_sketch
def test_its_bounds_hold(case):
    streams = [case.stream(seed, shape=shape) for seed, shape in enumerate(SHAPES)]
    assert_mostly([hit for it in streams for hit in bounds_held(case, case.fed(it), it)])


@mergeable
def test_merging_in_any_order_gives_valid_bounds_and_spares_the_parts(case):
    held = [[], [], []]
    for seed, shape in enumerate(SHAPES):
        stream = case.stream(10 + seed, shape=shape)
        parts = [case.fed(part) for part in partition(case, stream, seed, 4)]
        before = [part.to_bytes() for part in parts]
        at_once, backwards, left, right = (case.new() for _ in range(4))
        at_once.merge(*parts, case.new())
        for part in reversed(parts):
            backwards.merge(part)
        left.merge(parts[2], parts[0])
        right.merge(parts[1], parts[3])
        right.merge(left)
        assert [part.to_bytes() for part in parts] == before
        for outcomes, merged in zip(held, (at_once, backwards, right), strict=True):
            outcomes += bounds_held(case, merged, stream)
            if case.merge_is_lossless:
                assert merged.to_bytes() == case.fed(stream).to_bytes()
    for outcomes in held:
        assert_mostly(outcomes)


@mergeable
def test_a_merged_sketch_takes_more_events(case):
    stream = case.stream(20)
    merged, other = map(case.fed, partition(case, stream[:700], 20, 2))
    merged.merge(other)
    case.add(merged, stream[700:])
    assert_mostly(bounds_held(case, merged, stream))


@mergeable
def test_an_estimate_after_a_merge_is_fresh(case):
    stream = case.stream(21, shape="uniform")
    first, second = partition(case, stream, 21, 2)
    asked, unasked = case.fed(first), case.fed(first)
    case.table(asked, stream.group_ids, stream.now)
    for sketch in (asked, unasked):
        sketch.merge(case.fed(second))
    assert_array_equal(*(case.table(it, stream.group_ids, stream.now) for it in (asked, unasked)))


@for_cases(lambda case: case.merges and case.mismatches())
def test_merging_another_size_or_seed_names_the_difference(case):
    for name, value in case.mismatches().items():
        other = case.sketch_type(**{**case.parameters, name: value})
        with pytest.raises(ValueError, match=name):
            case.new().merge(other)


@for_cases(lambda case: hasattr(case.sketch_type, "checkpoint"))
def test_a_full_checkpoint_and_its_deltas_restore_the_state(case):
    sketch, follower = case.new(), case.new()
    stream = case.stream(22)
    for number, batch in enumerate(stream.cut(22, 6)):
        case.add(sketch, batch)
        if number == 5 and case.grouped:
            sketch.drop(stream.group_ids[:1])
        follower.restore(sketch.checkpoint(whole=number == 0))
        assert follower.to_bytes() == sketch.to_bytes()


@grouped
def test_a_delta_holds_only_the_groups_that_changed(case):
    stream = case.stream(23)
    sketch, follower = case.fed(stream[:-1]), case.new()
    follower.restore(sketch.checkpoint(whole=True))
    assert len(follower.restore(sketch.checkpoint(whole=False))) == 0
    case.add(sketch, stream[-1:])
    assert set(follower.restore(sketch.checkpoint(whole=False))) <= {stream.groups[-1]}


@grouped
def test_take_and_drop_divide_the_groups(case):
    stream = case.stream(24)
    sketch = case.fed(stream)
    taken, left = stream.group_ids[::2], stream.group_ids[1::2]
    expected = case.table(sketch, stream.group_ids, stream.now)
    nothing = case.table(case.new(), stream.group_ids, stream.now)
    part = sketch.take(taken)
    sketch.drop(taken)
    assert_array_equal(case.table(part, taken, stream.now), expected[::2])
    assert_array_equal(case.table(sketch, left, stream.now), expected[1::2])
    assert_array_equal(case.table(part, left, stream.now), nothing[1::2])
    assert_array_equal(case.table(sketch, taken, stream.now), nothing[::2])


@grouped
def test_groups_may_come_in_any_order_and_more_than_once(case):
    stream, order = case.stream(25), [2, 5, 0, 2, 3]
    sketch, asked = case.fed(stream), stream.group_ids[order]
    expected = case.table(sketch, stream.group_ids, stream.now)[order]
    assert_array_equal(case.table(sketch, asked, stream.now), expected)
    assert_array_equal(case.table(sketch.take(asked), asked, stream.now), expected)
    other = case.fed(stream)
    sketch.drop(asked.tolist())
    other.drop(np.unique(asked))
    assert sketch.to_bytes() == other.to_bytes()


@every_sketch
def test_every_stored_format_still_opens_and_answers_alike(case):
    assert current_path(case).exists(), "write it with: python -m tests.sketches.stored"
    stream = fixture_stream(case)
    for data, answers in stored_versions(case):
        sketch = case.sketch_type.from_bytes(data)
        assert_allclose(case.table(sketch, stream.group_ids, stream.now), answers, rtol=1e-9)


@every_sketch
def test_the_same_events_still_give_the_stored_state(case):
    stored = case.sketch_type.from_bytes(current_path(case).read_bytes())
    assert stored.to_bytes() == case.fed(fixture_stream(case)).to_bytes()
