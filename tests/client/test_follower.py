import pytest

from streamgauge.client.follower import Follower
from streamgauge.engine.groups import group_id
from streamgauge.engine.loading import parse_pipeline
from streamgauge.results.partitions import checkpoint_warnings
from streamgauge.store.checkpoints.storage import CheckpointStore
from tests.engine.driving import fingerprint
from tests.results.tables.simulation import table_text
from tests.rig.pipelines import pipeline_text
from tests.store.checkpoints.writing import CheckpointWriter, visits


@pytest.fixture
def writer(redis_client, unique_name):
    return CheckpointWriter(redis_client, unique_name)


@pytest.fixture
def follower(writer, redis_client):
    return Follower(writer.pipeline, redis_client)


def ids(writer, pages):
    return sorted(int(group_id(writer.pipeline, [f"p{page}"])) for page in pages)


def test_a_follower_gets_only_what_changed_even_when_the_chain_is_compacted(writer, follower):
    writer.commit(visits(range(100)))
    assert follower.refresh()["users"].tolist() == ids(writer, range(100))
    fulls = set()
    for page in range(0, 60, 2):
        writer.commit(visits([page], "v"))
        writer.commit(visits([page + 1], "v"))
        fulls.add(writer.chain.manifest.full)
        assert follower.refresh()["users"].tolist() == ids(writer, [page, page + 1])
    assert len(fulls) > 2
    assert follower.refresh() == {}
    assert fingerprint(follower.reports()[0].state) == fingerprint(writer.state)


def test_a_follower_that_fell_far_behind_reads_the_full_state(writer, follower):
    writer.commit(visits([0]))
    follower.refresh()
    for page in range(1, 30):
        writer.commit(visits([page]))
    assert follower.refresh()["users"].tolist() == ids(writer, range(30))
    assert fingerprint(follower.reports()[0].state) == fingerprint(writer.state)


def test_groups_of_a_checkpoint_that_is_gone_count_as_changed(writer, follower):
    writer.commit(visits([1, 2]))
    follower.refresh()
    writer.checkpoints.delete_all(now=7)
    assert follower.refresh()["users"].tolist() == ids(writer, [1, 2])
    assert (follower.reports(), follower.epoch) == ([], 7)


def test_a_partition_without_a_checkpoint_is_named(writer, follower):
    writer.commit(visits([1]))
    writer.checkpoints.record_partition_counts({"clicks": 3})
    follower.refresh()
    (warning,) = checkpoint_warnings(follower.reports())
    assert warning.code == "partition_missing"
    assert "partitions 1, 2 of clicks" in warning.message


def test_a_partition_that_is_added_during_a_refresh_is_reported_with_the_checkpoints_after_it(
    redis_client, unique_name, monkeypatch
):
    text = pipeline_text(table_text(), name=unique_name, topic="clicks")
    follower = Follower(parse_pipeline(text), redis_client)
    CheckpointStore(redis_client, unique_name).record_partition_counts({"clicks": 1})
    heads = CheckpointStore.heads

    def heads_after_growth(store, tps):
        store.record_partition_counts({"clicks": 2})
        return heads(store, tps)

    monkeypatch.setattr(CheckpointStore, "heads", heads_after_growth)
    follower.refresh()
    assert [report.tp.partition for report in follower.reports()] == [0, 1]
