"""A reader's round trips to a real Redis follow the bytes that changed, and not the partitions."""

from contextlib import contextmanager

import pytest
from redis.connection import AbstractConnection

from streamgauge.client.follower import Follower
from streamgauge.client.tables import live_reader
from streamgauge.client.view import PipelineView
from streamgauge.engine.loading import parse_pipeline
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.progress import TableProgress
from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.store.cluster import nodes_of
from streamgauge.store.connection import connect
from tests.engine.driving import fingerprint
from tests.results.tables.simulation import table_text
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text
from tests.rig.secured import pipeline_for_servers
from tests.servers.secured import redis_cluster
from tests.store.checkpoints.writing import CheckpointWriter, visits

MINUTES = 2_100
"""With an event in each, a table's state gives off a piece."""


@contextmanager
def round_trips():
    sent, send = [], AbstractConnection.send_packed_command
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            AbstractConnection,
            "send_packed_command",
            lambda *arguments, **options: sent.append(send(*arguments, **options)),
        )
        yield sent


def new_writers(redis, name, count, pipeline=None):
    return [CheckpointWriter(redis, name, partition, pipeline) for partition in range(count)]


def states(follower):
    return [report.state and fingerprint(report.state) for report in follower.reports()]


def test_all_changed_partitions_are_read_in_one_round_trip(redis_client, unique_name):
    writers = new_writers(redis_client, unique_name, 20)
    follower = Follower(writers[0].pipeline, redis_client)
    trips = []
    for changed in (writers, writers[3:4], writers, []):
        for writer in changed:
            writer.commit(visits([writer.tp.partition, 99], f"u{len(trips)}"))
        with round_trips() as sent:
            follower.refresh()
        trips.append(len(sent))
        assert states(follower) == [fingerprint(writer.state) for writer in writers]
    assert trips[:3] == [trips[3] + 1] * 3


def test_a_round_trip_brings_only_a_few_chunks_worth(redis_client, unique_name, monkeypatch):
    monkeypatch.setattr("streamgauge.store.chunks.CHUNK_BYTES", 100)
    writers = new_writers(redis_client, unique_name, 3)
    size = sum(writer.commit(visits(range(50), f"u{n}")) for n, writer in enumerate(writers))
    follower = Follower(writers[0].pipeline, redis_client)
    with round_trips() as sent:
        follower.refresh()
    assert len(sent) > size / 500
    assert states(follower) == [fingerprint(writer.state) for writer in writers]


def test_a_lost_and_a_replaced_checkpoint_leave_the_others_of_their_round_trip_alone(
    redis_client, unique_name, monkeypatch
):
    _, lost, replaced, _ = writers = new_writers(redis_client, unique_name, 4)
    for writer in writers:
        writer.commit(visits([writer.tp.partition]))
    fetch = CheckpointStore.fetch

    def fetch_too_late(store, wanted):
        monkeypatch.undo()
        for writer in (lost, replaced):
            redis_client.delete(*store.chunk_keys(writer.tp, writer.chain.manifest.segments))
        replaced.chain.note_damage()
        replaced.commit(visits([7]))
        return fetch(store, wanted)

    monkeypatch.setattr(CheckpointStore, "fetch", fetch_too_late)
    follower = Follower(lost.pipeline, redis_client)
    follower.refresh()
    assert states(follower) == [None if one is lost else fingerprint(one.state) for one in writers]
    assert "missing" in follower.partitions[lost.tp].damage


def table_round_trips(redis, name, partitions):
    text = pipeline_text(table_text(), name=name, topic="clicks", input=EPOCH_MS_TIME)
    view = PipelineView(parse_pipeline(text), redis)
    for writer in new_writers(redis, name, partitions, view.pipeline):
        writer.commit([{"t": 60_000 * minute} for minute in range(MINUTES)])
        assert writer.chain.manifest.pieces
    with round_trips() as sent:
        view.glance()
        (row,) = live_reader(view, "t", RowOptions(every="all", total=True)).rows()
        view.expire_pieces({"t": TableProgress(horizon=60_000 * MINUTES)})
    assert row["n"] == partitions * MINUTES
    indexes = map(CheckpointStore(redis, name).piece_index, view.follower.partitions)
    assert not any(index.read(1, MINUTES).refs for index in indexes)
    return len(sent)


def test_the_pieces_of_all_partitions_are_listed_read_and_expired_together(
    redis_client, unique_name
):
    one, many = (table_round_trips(redis_client, f"{unique_name}-{n}", n) for n in (1, 8))
    assert one == many


def test_on_a_cluster_they_take_a_round_trip_to_each_node():
    with redis_cluster() as nodes, connect(pipeline_for_servers(redis=nodes[0].url)) as redis:
        one, many = (table_round_trips(redis, f"cluster-{n}", n) for n in (1, 16))
        assert all(node.dbsize() > 5 for node in nodes_of(redis).values())
    assert many <= len(nodes) * one
