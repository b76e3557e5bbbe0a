import base64
import json
import random
from pathlib import Path

import pytest
from redis import Redis, RedisError
from redis.crc import key_slot

from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.errors import DamagedStateError
from streamgauge.store.checkpoints.manifest import Manifest
from streamgauge.store.checkpoints.storage import SupersededError
from tests.engine.driving import fingerprint
from tests.rig.pipelines import BY_USER, EVENT_COUNT, pipeline_text
from tests.rig.workers import view_of
from tests.store.checkpoints.writing import CheckpointWriter, pipeline_named, visits

FIXTURE = Path(__file__).parents[2] / "fixtures" / "checkpoints" / "checkpoint.v1.json"


@pytest.fixture
def writer(redis_client, unique_name):
    return CheckpointWriter(redis_client, unique_name)


def persistent_chunks(redis, writer):
    keys = redis.keys(writer.checkpoints.head_key(writer.tp) + ":*")
    return {key.decode() for key in keys if redis.ttl(key) == -1}


def test_of_two_writers_that_saw_the_same_token_only_the_first_succeeds(
    writer, redis_client, unique_name
):
    second = CheckpointWriter(redis_client, unique_name)
    writer.commit(visits([1]))
    chunks = persistent_chunks(redis_client, writer)
    stale = second.draft(visits([2]))
    assert not second.write(stale)
    assert not second.write(stale._replace(pending=None))
    assert writer.checkpoints.heads([writer.tp])[0].manifest() == writer.chain.manifest
    assert persistent_chunks(redis_client, writer) == chunks


def test_a_write_whose_reply_was_lost_can_be_made_again(writer, redis_client):
    write = writer.draft(visits([1]))
    assert writer.write(write)
    chunks = persistent_chunks(redis_client, writer)
    assert writer.write(write)
    assert persistent_chunks(redis_client, writer) == chunks != set()


def test_a_manifest_is_never_swapped_in_without_its_chunks(writer):
    with pytest.raises(RedisError, match="chunk is gone"):
        writer.checkpoints.swap_manifests([writer.draft(visits([1]))])
    assert writer.checkpoints.heads([writer.tp])[0].manifest() is None


def test_only_referenced_chunks_persist_and_the_chain_stays_short(writer, redis_client):
    for number in range(60):
        writer.commit(visits([number]))
        manifest = writer.chain.manifest
        referenced = writer.checkpoints.chunk_keys(
            writer.tp, manifest.segments + manifest.compacted
        )
        assert persistent_chunks(redis_client, writer) == set(referenced)
        assert len(manifest.segments) < 10


def test_a_commit_writes_in_proportion_to_what_changed(writer):
    full = writer.commit(visits(range(20_000)))
    few, many = (writer.commit(visits(range(size), f"u{size}")) for size in (20, 2000))
    assert few < full / 100
    assert full / 30 < many < full / 5


def test_a_large_state_is_cut_into_chunks_of_one_cluster_slot(writer, redis_client, monkeypatch):
    monkeypatch.setattr("streamgauge.store.chunks.CHUNK_BYTES", 1000)
    writer.commit(visits(range(2000)))
    chunks = persistent_chunks(redis_client, writer)
    assert len(chunks) > 20
    assert max(map(redis_client.strlen, chunks)) == 1000
    head = writer.checkpoints.head_key(writer.tp)
    assert {key_slot(key.encode()) for key in chunks} == {key_slot(head.encode())}
    (state,) = view_of(writer.pipeline, redis_client).results.merged.states
    assert fingerprint(state) == fingerprint(writer.state)


def test_a_reader_can_tell_a_replaced_checkpoint_from_a_damaged_one(writer, redis_client):
    writer.commit(visits([1]))
    (head,) = writer.checkpoints.heads([writer.tp])
    redis_client.delete(*persistent_chunks(redis_client, writer))
    with pytest.raises(DamagedStateError, match="missing"):
        writer.checkpoints.read(writer.tp, head, head.manifest().segments)
    writer.commit(visits([2]))
    with pytest.raises(SupersededError):
        writer.checkpoints.read(writer.tp, head, head.manifest().segments)


def test_any_change_to_a_manifests_bytes_is_detected(writer):
    data = writer.draft(visits([1])).pending.manifest.to_bytes()
    rng = random.Random(1)
    for index in range(len(data)):
        changed = data[:index] + bytes([data[index] ^ rng.randrange(1, 256)]) + data[index + 1 :]
        for damaged in (changed, data[:index]):
            with pytest.raises(DamagedStateError):
                Manifest.from_bytes(damaged)


def test_a_reset_keeps_a_pipeline_whose_name_begins_alike(writer, redis_client, unique_name):
    other = CheckpointWriter(redis_client, f"{unique_name}2")
    for each in (writer, other):
        each.commit(visits([1]))
    writer.checkpoints.delete_all(now=5)
    assert not persistent_chunks(redis_client, writer)
    assert persistent_chunks(redis_client, other)


def test_a_stored_checkpoint_of_format_1_opens(own_redis):
    redis = Redis.from_url(own_redis.url)
    for key, value in json.loads(FIXTURE.read_text()).items():
        if isinstance(value, dict):
            redis.hset(key, mapping={name: base64.b64decode(part) for name, part in value.items()})
        else:
            redis.set(key, base64.b64decode(value))
    view = view_of(pipeline_named("stored"), redis)
    (followed,) = view.follower.partitions.values()
    assert (len(followed.manifest.deltas), followed.heartbeat.owner) == (1, "worker")
    users = view.results.merged.snapshots("users").values()
    assert {one.group["page"]: one.estimate for one in users} == {"p1": 1, "p2": 2, "p3": 1}
    assert view.results.merged.read == followed.manifest.position.next_offset == 4


SEEN = '[[filters]]\nname = "f"\nkind = "first_seen"\nfield = "user"\ncapacity = 10\n'


@pytest.mark.parametrize(
    ("body", "input", "version"),
    [
        (EVENT_COUNT, BY_USER, 1),
        (SEEN + EVENT_COUNT, BY_USER, 1),
        (f"{EVENT_COUNT}window = 10", "", 1),
        (f'{EVENT_COUNT}decay = 0.1\nby = "user"', f"{BY_USER}keyed = true", 1),
        (f'{EVENT_COUNT}window = "1m"', "", 2),
        (f'{EVENT_COUNT}half_life = "1m"', "", 2),
        (f'{SEEN}ttl = "1h"\n{EVENT_COUNT}', "", 2),
        (f'{EVENT_COUNT}window = 10\nby = "user"', BY_USER, 2),
        (f'{EVENT_COUNT}decay = 0.1\nby = "user"', BY_USER, 2),
    ],
)
def test_only_state_that_the_first_release_would_misread_has_format_2(writer, body, input, version):
    plain = writer.state
    writer.state = PartitionState(parse_pipeline(pipeline_text(body, input=input)))
    writer.commit([])
    (head,) = writer.checkpoints.heads([writer.tp])
    assert head.stored_manifest[3] == head.manifest().version == version
    # An edit leaves the removed parts in the checkpoint.
    writer.state = plain
    assert writer.draft([]).pending.manifest.version == version
