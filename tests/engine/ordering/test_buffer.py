"""The rules by which the reorder buffer holds and releases events."""

import numpy as np
import pytest

from streamgauge.engine.ordering.marks import Mark
from streamgauge.engine.ordering.records import FOREIGN, UNORDERED
from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.engine.segment import Segment
from streamgauge.results.merging import MergedState
from tests.engine.driving import fingerprint
from tests.engine.ordering.topic import PIPELINE, SIZE, Reader, Topic

SECOND, HOUR, YEAR = 1_000, 3_600_000, 365 * 86_400_000


def backlog(rng):
    """Sources of unequal length, with ties, which workers hand on at any pace and interleaved."""
    topic = Topic(int(rng.integers(2, 6)))
    span = int(rng.choice([1, 20, 30 * 86_400])) * SECOND
    sizes = rng.choice([0, 3, 200, 700], topic.sources)
    unread = [np.sort(rng.integers(0, span, size)) // SECOND * SECOND for size in sizes]
    unmarked = set()
    while any(map(len, unread)) or unmarked:
        source, count = int(rng.integers(topic.sources)), int(rng.integers(120))
        topic.write(source, unread[source][:count])
        unread[source] = unread[source][count:]
        unmarked.add(source)
        if rng.random() < 0.6:
            marked = [one for one in sorted(unmarked) if rng.random() < 0.7]
            topic.mark(marked, at_end=[one for one in marked if not len(unread[one])])
            unmarked -= set(marked)
    topic.idle(1)
    return topic


@pytest.mark.parametrize("seed", range(20))
def test_any_interleaving_cuts_and_restores_give_the_sorted_order_and_the_same_bytes(seed):
    rng = np.random.default_rng(seed)
    topic = backlog(rng)
    cuts = sorted({*rng.integers(1, len(topic.log) + 1, 25).tolist(), len(topic.log)})
    middle = cuts[len(cuts) // 2]
    straight, disturbed = Reader(topic), Reader(topic)
    for cut in cuts:
        disturbed.read(cut)
        disturbed.checkpoint(full=rng.random() < 0.2)
        if rng.random() < 0.5:
            disturbed.restore()
        if cut in (middle, cuts[-1]):
            straight.read(cut)
            assert fingerprint(straight.state) == fingerprint(disturbed.state)
    assert disturbed.released == straight.released == sorted(topic.events)
    assert disturbed.bodies == straight.bodies
    assert (disturbed.held, disturbed.state.counts.read) == (0, len(topic.events))


def run_level(topic, reader, sources, start, rounds, each=lambda number: None, at_end=()):
    """In each round the sources come 200 s further, the first one 3 rounds ahead of the others."""
    most = 0
    for number in range(rounds + 3):
        for source in sources:
            step = number - 3 * (source != sources[0])
            if 0 <= step < rounds:
                topic.write(source, start + np.arange(200 * step, 200 * step + 200) * SECOND)
        each(number)
        topic.mark(at_end=at_end)
        reader.read()
        most = max(most, reader.held)
    return most


def test_a_long_backlog_holds_no_more_than_a_short_one_beside_an_idle_source():
    def most_held(rounds):
        topic = Topic(3)
        return run_level(topic, Reader(topic), [0, 1], 0, rounds, at_end=[2])

    assert most_held(60) == most_held(6) < 1_000


def test_events_that_are_very_late_do_not_stall_a_backlog_beside_an_idle_source():
    topic = Topic(3)
    late = lambda _: topic.write(1, [-YEAR])  # noqa: E731
    assert run_level(topic, Reader(topic), [0, 1], 0, 40, late, at_end=[2]) < 1_000


def test_a_stray_ahead_neither_sticks_nor_disorders_a_backlog():
    topic = Topic(2)
    reader = Reader(topic)
    topic.write(0, [YEAR])
    topic.mark()
    run_level(topic, reader, [0, 1], 0, 10, lambda n: topic.write(1, [YEAR + n]))
    topic.idle(1)
    assert reader.read() == sorted(topic.events)


def test_a_held_stray_whose_time_one_source_reaches_does_not_overtake_a_stopped_source():
    topic = Topic(2)

    def hand_on(rounds, sources, at_end):
        for number in rounds:
            for source in sources:
                topic.write(source, np.arange(100 * number, 100 * number + 100) * SECOND)
            topic.mark(sources, at_end=at_end)

    hand_on(range(3), [0, 1], at_end=[0, 1])
    topic.write(0, [HOUR])
    hand_on(range(3, 5), [0, 1], at_end=[0, 1])
    hand_on(range(5, 40), [0], at_end=[0])
    hand_on(range(5, 40), [1], at_end=[])
    topic.idle(5)
    times = [time for time, *_ in Reader(topic).read() if time != HOUR]
    assert times == sorted(time for time, *_ in topic.events if time != HOUR)


def test_claims_and_a_stray_from_before_an_outage_release_nothing_that_came_after():
    topic = Topic(2)
    reader = Reader(topic)
    topic.idle(1)
    topic.write(0, [YEAR])
    topic.mark()
    topic.mark([1], at_end=[1])
    topic.wall += HOUR
    # Source 1 is not heard from, while source 0 gets through all of its backlog.
    topic.write(0, np.arange(500) * SECOND)
    for _ in range(5):
        topic.mark([0], at_end=[0])
    assert reader.read() == []
    topic.write(1, np.arange(500) * SECOND)
    topic.mark([1])
    topic.idle(1)
    assert reader.read() == sorted(topic.events)


@pytest.mark.parametrize("each_second", [1, 200])
@pytest.mark.parametrize(("skew", "most_marks"), [(0, 1), (HOUR, 3)])
def test_sources_that_keep_up_delay_an_event_by_a_few_marks(each_second, skew, most_marks):
    """One source is idle, one may have a slow clock, and one may have strays."""
    topic = Topic(3)
    reader, written = Reader(topic), []
    for second in range(20):
        times = second * SECOND + np.arange(each_second) * (SECOND // each_second)
        topic.write(0, [*times, *[YEAR] * (skew and second % 5 == 0)])
        topic.write(1, times - skew)
        written.append(len(topic.events))
        topic.idle(1)
        due = topic.events[: written[second - most_marks]] if second >= most_marks else []
        assert set(due) <= set(reader.read())
    assert skew or reader.released == sorted(reader.released)


def test_an_added_partition_holds_everything_until_it_is_heard_from():
    topic = Topic(1)
    reader = Reader(topic)
    topic.sources = 2
    topic.write(0, np.arange(300) * SECOND)
    for _ in range(5):
        topic.mark([0], at_end=[0])
    assert (reader.read(), reader.state.reorder.first_offset) == ([], 0)
    topic.write(1, [5 * SECOND])
    topic.idle(2)
    assert reader.read() == sorted(topic.events)


def test_a_date_from_a_wrong_wall_clock_is_mended_by_the_next_mark():
    topic = Topic(1)
    topic.write(0, [1])
    topic.wall += YEAR
    topic.mark()
    topic.wall -= YEAR
    topic.idle(2)
    assert Reader(topic).read() == topic.events


def test_beyond_the_limit_the_oldest_leave_early_and_results_warn():
    topic = Topic(2, most_bytes=100 * SIZE)
    reader = Reader(topic)

    def codes():
        return [one.code for one in MergedState(PIPELINE, [reader.state]).warnings("last")]

    topic.write(0, range(100, 0, -1))
    topic.mark([0])
    assert (reader.read(), codes()) == ([], [])
    topic.write(0, range(200, 230))
    topic.mark([0])
    assert (reader.read(), reader.held) == (sorted(topic.events)[:30], 100)
    reader.checkpoint(full=True)
    reader.restore()
    assert codes() == ["out_of_order"]


def test_an_unordered_record_passes_at_once_behind_all_that_was_held_and_a_foreign_one_alone():
    topic = Topic(2)
    reader = Reader(topic)
    topic.write(0, [9, 8])
    topic.write(1, [7], FOREIGN)
    assert [time for time, *_ in reader.read()] == [7]
    topic.write(1, [5, 4], UNORDERED)
    assert [time for time, *_ in reader.read()] == [7, 8, 9, 5, 4]


def test_a_mark_that_names_no_input_releases_all():
    topic = Topic(2)
    topic.write(0, [9, 8])
    topic.add_mark(Mark(0, {}, [], 0))
    reader = Reader(topic)
    assert (reader.read(), reader.state.reorder.released_early) == (sorted(topic.events), 0)


def test_a_delta_has_only_the_new_records_and_a_reader_needs_none_of_their_bytes():
    topic = Topic(2)
    reader, follower = Reader(topic), PartitionState(PIPELINE, Stage.AFTER_REPARTITION)
    follower.reorder.keeps_bodies = False
    topic.write(0, range(1_000))
    reader.read()
    follower.restore(reader.checkpoint(full=True))
    topic.write(1, range(200))
    topic.mark()
    reader.read()
    follower.restore(delta := reader.checkpoint(full=False))
    assert len(Segment.from_bytes(delta).reorder.offsets) == 8 * 127
    assert follower.reorder.held == reader.held == 1_200 - 2 * 73
    assert b"user" not in Segment.from_bytes(follower.checkpoint(full=True)).reorder.bodies
