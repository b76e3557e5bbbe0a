"""A partition's state is a function of its log, and survives being stored."""

import random

import pytest
from msgspec.structs import replace

from streamgauge.engine import query_state
from streamgauge.engine.definitions import ChangedPipelineError
from streamgauge.engine.exact import ExactAnswers
from streamgauge.engine.partition import PartitionState
from streamgauge.errors import DamagedStateError
from streamgauge.results.merging import MergedState
from tests.engine.driving import (
    by_group,
    codes,
    feed,
    fingerprint,
    only,
    pipeline_of,
    restored,
    state_of,
    timed,
)
from tests.engine.everything import KINDS, everything, stream
from tests.events.making import make_batch

both_ways = pytest.mark.parametrize("grouped", [False, True], ids=["ungrouped", "grouped"])


@both_ways
def test_batch_cuts_and_restarts_leave_no_trace(grouped, monkeypatch):
    monkeypatch.setattr(query_state, "SWEEP_EVERY", 1000)
    pipeline, events = everything(grouped), stream(1, 6000, disorder=1500, groups=45)
    expected = fingerprint(state_of(pipeline, events))
    cuts = [1, 2, 999, *random.Random(2).sample(range(6000), 20)]
    assert fingerprint(state_of(pipeline, events, cuts)) == expected

    segments = [PartitionState(pipeline).checkpoint(full=True)]
    for start in range(0, 6000, 1100):
        state = feed(restored(pipeline, *segments), events[start : start + 1100])
        segments.append(state.checkpoint(full=False))
    assert fingerprint(restored(pipeline, *segments)) == expected


@both_ways
def test_a_full_checkpoint_is_the_same_whatever_changes_were_taken_before_it(grouped):
    pipeline, events = everything(grouped), stream(2, 1200, groups=45)
    state = PartitionState(pipeline)
    for start, middle, end in ((0, 600, 600), (600, 602, 602), (602, 1190, 1200)):
        feed(state, events[start:middle]).checkpoint(full=False)
        feed(state, events[middle:end])
        assert fingerprint(state) == fingerprint(state_of(pipeline, events[:end]))
    state.checkpoint(full=False)
    earlier = state_of(pipeline, events[:600])
    state.restore(earlier.checkpoint(full=True))
    assert fingerprint(state) == fingerprint(earlier)


def checked(pipeline, events):
    """Each snapshot, and whether its bounds hold the exact answer."""
    state, exact = PartitionState(pipeline), ExactAnswers(pipeline)
    batch = make_batch(pipeline, timed(events))
    exact.add(batch, state.process(batch))
    before, merged = fingerprint(state), MergedState(pipeline, [state])
    snapshots = [one for name in pipeline.queries for one in merged.snapshots(name).values()]
    assert fingerprint(state) == before
    truths = [exact.answer(one.query, one.by_values, merged.clock).value for one in snapshots]
    return [
        (one, one.lower - 1e-9 * abs(truth) <= truth <= one.upper + 1e-9 * abs(truth))
        for one, truth in zip(snapshots, truths, strict=True)
    ]


@both_ways
def test_certain_bounds_hold_the_exact_answer_and_reading_changes_nothing(grouped):
    results = checked(everything(grouped), stream(3, 6000))
    assert {one.query for one, _ in results} == set(KINDS)
    assert [one for one, holds in results if one.confidence == 1 and not holds] == []


def test_likely_bounds_hold_under_most_seeds():
    pipeline, events = everything(grouped=False), stream(3, 6000)
    names = {one.query for one, _ in checked(pipeline, events) if one.confidence < 1}
    queries = {name: pipeline.queries[name] for name in names}
    seeded = (replace(pipeline, queries=queries, seed=seed) for seed in range(9001, 9021))
    held = [holds for one in seeded for _, holds in checked(one, events)]
    assert len(held) >= 100
    assert sum(held) >= 0.9 * len(held)


def test_a_checkpoint_of_changes_holds_and_names_only_the_groups_that_changed():
    pipeline = pipeline_of('q = { kind = "distinct", field = "k", by = "g" }')
    state = state_of(pipeline, [{"g": n % 5000, "k": n} for n in range(20_000)])
    full = state.checkpoint(full=True)
    changes = feed(state, [{"g": 7, "k": "new"}]).checkpoint(full=False)
    assert len(changes) < len(full) / 100
    follower = restored(pipeline, full)
    groups = by_group(MergedState(pipeline, [follower]), groups=follower.restore(changes)["q"])
    assert {group: round(one.estimate) for group, one in groups.items()} == {("7",): 5}


def test_any_damaged_byte_is_noticed():
    pipeline = pipeline_of('q = { kind = "count" }')
    segment = state_of(pipeline, [{}]).checkpoint(full=True)
    for index in range(len(segment)):
        flipped = segment[:index] + bytes([segment[index] ^ 4]) + segment[index + 1 :]
        for damaged in (flipped, segment[:index]):
            with pytest.raises(DamagedStateError):
                restored(pipeline, damaged)


OLD = 'q = { kind = "count", window = "1h", where = { a = 1 } }'


def test_a_new_query_says_since_when_and_the_others_keep_their_state():
    segment = state_of(pipeline_of(OLD), [{"a": 1, "t": 1000}]).checkpoint(full=True)
    pipeline = pipeline_of(OLD + '\nnew = { kind = "count" }')
    changes = feed(restored(pipeline, segment), [{"a": 1, "t": 2000}]).checkpoint(full=False)
    merged = MergedState(pipeline, [restored(pipeline, segment, changes)])
    assert (only(merged).estimate, bool(only(merged).since)) == (2, False)
    new = only(merged, "new")
    assert (new.estimate, new.since, codes(new)) == (1, "2023-11-14T22:13:21.000Z", [])


def test_a_removed_query_is_kept_and_warns_of_the_gap_when_it_returns():
    full, reduced = pipeline_of(OLD + '\nx = { kind = "count" }'), pipeline_of(OLD)
    state = state_of(full, [{"a": 1}])
    segments = [state.checkpoint(full=True), feed(state, [{"a": 1}]).checkpoint(full=False)]
    without = feed(restored(reduced, *segments), [{"a": 1}]).checkpoint(full=True)
    merged = MergedState(full, [restored(full, without)])
    assert (only(merged, "x").estimate, codes(only(merged, "x"))) == (2, ["interrupted"])
    assert (only(merged).estimate, codes(only(merged))) == (3, [])


@pytest.mark.parametrize(
    ("edited", "setting"),
    [
        (pipeline_of(OLD.replace("1h", "2h")), "queries.q.window"),
        (pipeline_of(OLD.replace("a = 1", "a = true")), "queries.q.where"),
        (pipeline_of('q = { kind = "sum", field = "a" }'), "queries.q.kind"),
        (pipeline_of(OLD, 'lateness = "5m"'), "input.lateness"),
        (pipeline_of(OLD, top="seed = 1"), "seed"),
    ],
)
def test_a_changed_setting_is_refused_by_name_with_the_fix(edited, setting):
    segment = state_of(pipeline_of(OLD), [{"a": 1}]).checkpoint(full=True)
    with pytest.raises(ChangedPipelineError, match=f"^{setting} is now .*streamgauge reset"):
        restored(edited, segment)


def test_another_spelling_or_a_new_alert_is_no_change():
    segment = state_of(pipeline_of(OLD), [{"a": 1}]).checkpoint(full=True)
    pipeline = pipeline_of(
        'q = { kind = "count", window = "60m", where = { a = { eq = 1 } }, alert = { above = 5 } }'
    )
    assert only(MergedState(pipeline, [restored(pipeline, segment)])).estimate == 1
