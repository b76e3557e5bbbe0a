"""A stored checkpoint of format 2, which every later release must open and count on from.

It is of PIPELINE behind the repartition topic, as `write_checkpoint` leaves it: a full segment and
a delta, with held records, events and keys ahead of the clock, panes, and pieces of alert steps.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from redis import Redis

from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.engine.tables.pieces import OpenedPiece
from streamgauge.events.batch import Records
from streamgauge.events.decoder import Decoder
from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.merging import MergedState
from streamgauge.results.partitions import Heartbeat
from streamgauge.store.checkpoints.chain import CheckpointChain
from streamgauge.store.checkpoints.manifest import Position
from streamgauge.store.checkpoints.storage import CheckpointStore, CheckpointWrite
from streamgauge.worker.repartition import arrivals_of
from tests.compatibility.redis_dump import restore
from tests.engine.driving import START, only
from tests.engine.ordering.topic import Topic
from tests.rig.pipelines import BY_USER, EPOCH_MS_TIME, pipeline_text

FIXTURE = Path(__file__).parents[2] / "fixtures" / "checkpoints" / "checkpoint.v2.json"
BODY = """
[[filters]]
name = "fresh"
kind = "first_seen"
field = ["user", "x"]
capacity = 300
false_positive_rate = 1e-9
ttl = "1m"

[queries]
events = { kind = "count" }
recent = { kind = "count", window = "1m" }
median = { kind = "quantile", field = "x", window = "20m", alert = { above = 100 } }
fading = { kind = "count", half_life = "1m" }
last = { kind = "mean", field = "x", by = "user", window = 24 }
"""
PIPELINE = parse_pipeline(pipeline_text(BODY, name="stored-2", input=EPOCH_MS_TIME + BY_USER))
TP = TopicPartition("stored-2.rekey", 0)
SECOND = 1_000
EVENTS, AHEAD = 15_000, 400


def history():
    """The topic, and its length at each checkpoint. No key recurs within 291 events."""
    topic, lengths = Topic(sources=1), []
    for seconds in (np.arange(EVENTS - 100), np.arange(EVENTS - 100, EVENTS)):
        topic.write(0, START + SECOND * seconds[:50])
        topic.write(0, [START + SECOND * (seconds[0] + EVENTS + AHEAD)] * (not lengths))
        topic.write(0, START + SECOND * seconds[50:])
        topic.idle(3)
        lengths.append(len(topic.log))
    topic.write(0, START + SECOND * np.arange(EVENTS, EVENTS + 10))
    return topic, [lengths[0], len(topic.log)]


def read(state, topic, start, end):
    """Returns the new pieces."""
    marks = {at: mark for at, mark in topic.marks.items() if start <= at < end}
    released = state.reorder.add(topic.records(start, end), marks)
    records = Records(released.values.tolist(), released.tags["time"].copy())
    batch = Decoder(PIPELINE, timed=False).decode(records)
    return state.process(batch, arrivals_of(released.tags)).pieces


def write_checkpoint(redis):
    """Returns the state."""
    (topic, lengths), store = history(), CheckpointStore(redis, PIPELINE.name)
    state, chain = PartitionState(PIPELINE, Stage.AFTER_REPARTITION), CheckpointChain("", None)
    for start, end in zip([0, *lengths], lengths, strict=False):
        pieces = read(state, topic, start, end)
        span = {"first_offset": 0, "next_offset": end, "records": end, "replay_until": end}
        position = Position(topic_id="topic", first_partitions=1, pipeline="p", revision=1, **span)
        chain.draft(state, position, pieces)
        write = CheckpointWrite(TP, chain.token, Heartbeat("w", START, False, end), chain.pending)
        store.write_chunks([write])
        assert store.swap_manifests([write]) == [True]
        chain.confirm()
    return state


@pytest.fixture(params=["stored", "written today"])
def store(request, own_redis):
    with Redis.from_url(own_redis.url) as client:
        if request.param == "stored":
            restore(client, json.loads(FIXTURE.read_text()))
        else:
            write_checkpoint(client)
        yield CheckpointStore(client, PIPELINE.name)


def test_a_checkpoint_of_format_2_opens_with_its_pieces_and_is_counted_on_from(store):
    (head,) = store.heads([TP])
    manifest, state = head.manifest(), PartitionState(PIPELINE, Stage.AFTER_REPARTITION)
    for segment in store.read(TP, head, manifest.segments):
        state.restore(segment)
    assert (manifest.version, len(manifest.deltas), state.reorder.held) == (2, 1, 10)
    assert only(MergedState(PIPELINE, [state]), "events").estimate == EVENTS + 1

    index = store.piece_index(TP)
    refs, _ = index.read(1, manifest.pieces)
    assert {ref.table for ref in refs} == {"median.alert"}
    steps = OpenedPiece.of(index.piece(refs[0])).cell_index.table.take()
    assert set(np.sort(steps["events"])[1:]) == {60}

    topic, (_, stored) = history()
    topic.write(0, START + SECOND * np.arange(EVENTS + 10, EVENTS + AHEAD + 20))
    topic.idle(3)
    read(state, topic, stored, len(topic.log))
    merged = MergedState(PIPELINE, [state])
    # The event that was ahead is now in the window, and a new one with its key was dropped.
    assert (only(merged, "events").estimate, state.counts.filtered) == (EVENTS + AHEAD + 20, 1)
    assert only(merged, "recent").estimate == 60
    undisturbed = PartitionState(PIPELINE, Stage.AFTER_REPARTITION)
    read(undisturbed, topic, 0, len(topic.log))
    for query in PIPELINE.queries:
        assert merged.snapshots(query) == MergedState(PIPELINE, [undisturbed]).snapshots(query)
