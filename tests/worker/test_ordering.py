"""Time order behind the repartition topic, on real servers."""

import json

import numpy as np
import pytest
from confluent_kafka import Producer

from streamgauge.cli.status import gather
from streamgauge.engine.ordering.records import ORDERED, UNORDERED
from streamgauge.engine.partition import PartitionState
from streamgauge.kafka.provenance import read_provenance
from streamgauge.results.merging import MergedState
from streamgauge.worker import alignment, repartition
from tests.engine.driving import START, fingerprint
from tests.events.making import make_batch
from tests.rig.pipelines import BY_USER, EPOCH_MS_TIME, EVENT_COUNT, EXACTLY_ONCE, pipeline_text
from tests.servers.waiting import wait_until

SECOND, HOUR = 1_000, 3_600_000
INPUT = BY_USER + EPOCH_MS_TIME
FRESH = """
[[filters]]
name = "fresh"
kind = "first_seen"
field = "user"
capacity = 200000
false_positive_rate = 1e-9
ttl = "1h"
"""
MEANS = """
[queries.last]
kind = "mean"
field = "x"
by = "user"
window = 24

[queries.fading]
kind = "mean"
field = "x"
by = "user"
decay = 0.05
"""


def send(rig, events):
    """Each event goes to its partition `p`, in time order. Returns them in the right order."""
    events = sorted(events, key=lambda one: (one["t"], one["p"]))
    for partition in range(rig.partitions):
        rig.send_values([one for one in events if one["p"] == partition], partition)
    return events


def retried(ids):
    """Each comes again 5 s later, on another partition."""
    return [
        {"user": f"id{n}", "t": START + (2 * n + again) * 5 * SECOND, "p": (n + again) % 3}
        for n in range(ids)
        for again in (0, 1)
    ]


def tags_of(rig):
    return repartition.read_tags([record.headers() for record in rig.output("rekey")])[0]


def held(*workers):
    return sum(one.partition.reorder.held for worker in workers for one in worker.agents.values())


def test_ids_that_are_retried_on_another_partition_pass_once(rig):
    rig.create(3, input=INPUT, body=FRESH + EVENT_COUNT)
    send(rig, retried(30_000))
    rig.catch_up()
    assert (rig.estimate("events"), rig.merged().read) == (30_000, 60_000)
    assert rig.warning_codes() == set()
    assert {(one.lag, one.held, one.tombstones) for one in gather(rig.pipeline)} == {(0, 0, 0)}


def test_users_who_return_after_the_ttl_pass_again(rig):
    rig.create(3, input=INPUT, body=FRESH + EVENT_COUNT)
    visits = [
        {"user": f"u{n}", "t": START + n * 10 * SECOND + again * 3 * HOUR, "p": (n + again) % 3}
        for n in range(2_000)
        for again in (0, 1)
    ]
    send(rig, visits)
    rig.catch_up()
    assert rig.estimate("events") == 4_000


def test_windows_of_events_and_decay_equal_a_scan_of_the_sorted_events_also_after_a_rebuild(rig):
    rig.create(4, input=INPUT, body=MEANS)
    rng = np.random.default_rng(0)
    # Partition 3 stays empty, and many events share a time.
    partitions = rng.choice(3, 6_000, p=[0.7, 0.29, 0.01]).tolist()
    events = send(
        rig,
        [
            {"user": f"u{n % 7}", "x": n, "t": START + n // 20 * HOUR, "p": partition}
            for n, partition in enumerate(partitions)
        ],
    )
    scanned = PartitionState(rig.pipeline)
    scanned.process(make_batch(rig.pipeline, events))
    rig.catch_up()
    for name in ("last", "fading"):
        found, wanted = (
            {group: one.estimate for group, one in merged.snapshots(name).items()}
            for merged in (rig.merged(), MergedState(rig.pipeline, [scanned]))
        )
        assert (found, len(found)) == (wanted, 7)

    before = list(map(fingerprint, rig.merged().states))
    rig.flush_redis()
    rig.catch_up()
    assert list(map(fingerprint, rig.merged().states)) == before


def test_a_source_that_runs_ahead_is_paused_and_an_open_transaction_holds_the_rest(
    rig, monkeypatch
):
    # Judged only by the clock, the source would be read to its end.
    monkeypatch.setattr(alignment, "_EVERY_SECONDS", 2)
    monkeypatch.setattr(alignment, "_ALL_LEADS_BYTES", 0)
    rig.create(2, input=INPUT, body=FRESH + EVENT_COUNT)
    settings = {"bootstrap.servers": rig.address, "transactional.id": f"{rig.name}-upstream"}
    upstream = Producer(settings)
    upstream.init_transactions(60)
    upstream.begin_transaction()
    upstream.produce(rig.topic, json.dumps({"user": "u0", "t": START - SECOND}), partition=1)
    upstream.flush(60)
    send(rig, [{"user": f"u{n}", "t": START + n * SECOND, "p": 0} for n in range(80_000)])
    worker = rig.worker()
    rig.step_until(lambda: held(worker))
    commits = worker.health.checkpoints
    rig.step_until(lambda: worker.health.checkpoints > commits + 30)
    assert held(worker) == worker.agents[rig.tp(0)].partition.counts.read < 45_000
    assert (rig.estimate("events"), sum(one.held for one in gather(rig.pipeline))) == (
        0,
        held(worker),
    )
    behind = [one for tp, one in rig.view().follower.partitions.items() if tp.topic != rig.topic]
    assert not any(one.heartbeat.at_end for one in behind)
    upstream.commit_transaction(60)
    rig.step_until(lambda: rig.merged().read == 80_001)
    assert (rig.estimate("events"), rig.warning_codes()) == (80_000, set())


def test_two_workers_that_were_idle_merge_a_backlog_by_pausing_for_each_other(rig, monkeypatch):
    monkeypatch.setattr(alignment, "_ALL_LEADS_BYTES", 0)
    monkeypatch.setattr(alignment, "_LEAST_LEAD_BYTES", 100_000)
    one_source_each = {"partition.assignment.strategy": "range"}
    rig.create(2, input=INPUT, body=FRESH + EVENT_COUNT, kafka=one_source_each)
    workers = [rig.worker(), rig.worker()]

    def sources():
        return [[a for tp, a in one.agents.items() if tp.topic == rig.topic] for one in workers]

    rig.step_until(lambda: all(len(own) == 1 and own[0].first_end is not None for own in sources()))
    # Partition 0 has most of the first half and partition 1 of the second, so 1 runs ahead.
    events = retried(30_000)
    send(rig, [one | {"p": int((n % 10 == 1) == (n < 30_000))} for n, one in enumerate(events)])
    (ahead,) = (worker for worker in workers if rig.tp(1) in worker.agents)
    wait_until(lambda: ahead.run_once() or ahead._alignment.paused)
    assert rig.merged().read == 0
    rig.step_until(lambda: rig.merged().read == len(events))
    assert (rig.estimate("events"), rig.warning_codes()) == (30_000, set())


def test_run_ends_with_nothing_held_on_the_embedded_servers(streamgauge, tmp_path):
    pipeline, file = tmp_path / "retries.toml", tmp_path / "retries.jsonl"
    pipeline.write_text(pipeline_text(FRESH + EVENT_COUNT, input=INPUT))
    file.write_text("".join(f"{json.dumps(one)}\n" for one in retried(2_000)))
    options = ("--load", file, "--partitions", "3", "--until-caught-up", "--json")
    snapshot = json.loads(streamgauge.run("run", pipeline, *options).stdout)
    assert (snapshot["estimate"], snapshot["read"]) == (2_000, 4_000)


def test_two_workers_and_a_kill_forward_each_first_event_once(rig, streamgauge):
    rig.create(3, top=EXACTLY_ONCE, input=INPUT, body=f"{FRESH}forward = true\n{EVENT_COUNT}")
    events = send(rig, retried(30_000))
    workers = [streamgauge.start("worker", rig.path) for _ in range(2)]

    def holders():
        heartbeats = [one.heartbeat for one in rig.view().follower.partitions.values()]
        return [one for one in heartbeats if one and one.held_from is not None]

    owner = wait_until(holders, 120)[0].owner
    survivor, doomed = sorted(workers, key=lambda one: f"-{one.pid}-" in owner)
    assert f"-{doomed.pid}-" in owner
    doomed.kill()
    wait_until(lambda: rig.merged().read == len(events), 120)
    survivor.kill()
    forwarded = [json.loads(record.value()) for record in rig.output("events.fresh")]
    assert sorted(one["t"] for one in forwarded) == [one["t"] for one in events[::2]]
    assert rig.estimate("events") == 30_000


def test_a_held_record_keeps_its_key_and_headers_through_a_takeover_and_an_edit(rig):
    forwarding = f"{EVENT_COUNT}forward = true\nwhere = {{ x = 1 }}\n"
    rig.create(2, input=INPUT, body=MEANS + forwarding)
    value = {"user": "u", "x": 1, "t": START}
    rig.send_values([value], 1, key=b"k", headers={"own": b"1"}, timestamp=START + 5)
    worker = rig.worker()
    rig.step_until(lambda: held(worker))
    rig.retire(worker)
    assert sum(one.held for one in gather(rig.pipeline)) == 1
    rig.configure(forwarding, input=INPUT)
    rig.worker()
    rig.step_until_counted(1)
    (copy,) = rig.output("events.events")
    assert (copy.key(), json.loads(copy.value()), copy.timestamp()[1]) == (b"k", value, START + 5)
    assert (copy.headers()[0], len(copy.headers())) == (("own", b"1"), 4)
    assert read_provenance(copy.headers()) == (rig.topic, 1, 0, None)


@pytest.mark.parametrize(
    ("body", "version"), [("", UNORDERED), (MEANS, ORDERED)], ids=["plain", "ordered"]
)
def test_marks_are_written_only_for_order_and_not_while_the_topic_is_quiet(rig, body, version):
    rig.create(2, input=INPUT, body=body + EVENT_COUNT)
    send(rig, [{"user": f"u{n}", "x": 1, "t": START + n, "p": 0} for n in range(10)])
    worker = rig.worker()
    rig.step_until_counted(10)
    tags, since = tags_of(rig), rig.head().heartbeat().at
    marks = np.count_nonzero(tags["flags"] & repartition.MARK)
    assert (set(tags["version"]), len(tags) - marks) == ({version}, 10)
    assert bool(marks) == (version == ORDERED)
    for _ in range(5):
        assert worker.commit()
    assert rig.head().heartbeat().at > since
    assert len(tags_of(rig)) == len(tags)
