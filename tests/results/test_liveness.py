import pytest

from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.liveness import Liveness
from streamgauge.results.partitions import Heartbeat, PartitionReport
from tests.engine.driving import START, pipeline_of, state_of

NOW = START
PIPELINE = pipeline_of('q = { kind = "count" }', 'lateness = "0s"')


def partition(number, *, behind=0, at_end=False, sent_at=NOW):
    state = state_of(PIPELINE, [{"t": NOW - behind - START}])
    return PartitionReport(
        TopicPartition("in", number), state, Heartbeat("worker", sent_at, at_end, 100)
    )


@pytest.mark.parametrize(
    ("behind", "at_end", "complete"),
    [(2_000, False, True), (600_000, False, False), (600_000, True, True)],
    ids=["busy", "backlog", "idle"],
)
def test_only_a_real_backlog_makes_the_results_incomplete(behind, at_end, complete):
    partitions = [partition(0), partition(1, behind=behind, at_end=at_end)]
    found = Liveness(PIPELINE).judge(partitions, NOW, NOW)
    assert (found.complete, found.at_end_until, found.warnings) == (complete, None, ())


@pytest.mark.parametrize("skew", [-3_600_000, 3_600_000])
def test_a_worker_with_a_wrong_clock_is_alive_for_as_long_as_its_heartbeat_moves(skew):
    liveness = Liveness(PIPELINE)
    liveness.judge([partition(0, sent_at=NOW + skew)], NOW)
    moved = [partition(0, at_end=True, sent_at=NOW + skew + 1_000)]
    assert liveness.judge(moved, NOW + 1_000).at_end_until == NOW + 1_000
    assert liveness.judge(moved, NOW + 9_000).at_end_until == NOW + 1_000
    assert [w.code for w in liveness.judge(moved, NOW + 12_000).warnings] == ["partition_stale"]
