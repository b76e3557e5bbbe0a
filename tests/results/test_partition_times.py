import numpy as np

from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.recent_times import RecentTimes
from streamgauge.results.partition_times import highest_time, last_times, time_reached
from tests.events.making import make_batch
from tests.rig.pipelines import EPOCH_MS_TIME, EVENT_COUNT, pipeline_text

PIPELINE = parse_pipeline(pipeline_text(EVENT_COUNT, input=EPOCH_MS_TIME))
LATENESS = 60_000


def test_remembered_times_are_those_of_the_state_whatever_the_events_and_the_limit():
    random, state = np.random.default_rng(0), PartitionState(PIPELINE)
    for _ in range(30):
        for limit in random.integers(0, 2_000_000, 6).tolist():
            times = state.times
            assert time_reached(state, limit) == state.time_reached(limit)
            assert highest_time(state, limit) == times.highest(limit, LATENESS)
            direct = (times.lower_quartile, times.current(limit, LATENESS), times.newest(limit, 1))
            assert last_times(state, limit) == direct
        state.process(
            make_batch(PIPELINE, [{"t": t} for t in random.integers(10**6, size=9).tolist()])
        )


def test_the_passing_of_time_costs_nothing_once_it_is_past_the_newest_event(monkeypatch):
    state, limits = PartitionState(PIPELINE), []
    state.process(make_batch(PIPELINE, [{"t": 5_000}]))
    monkeypatch.setattr(RecentTimes, "current", lambda _, limit, __: limits.append(limit))
    for wall in range(3_000, 9_000, 1_000):
        last_times(state, wall)
    assert limits == [3_000, 4_000, 5_000]
