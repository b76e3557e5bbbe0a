"""The pipeline's own topics on three brokers, whose default is one replica."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from confluent_kafka import KafkaException
from confluent_kafka.cimpl import NewTopic

from streamgauge.cli.connection_check import inspect_servers
from streamgauge.cli.status import gather
from streamgauge.findings import Level
from streamgauge.kafka import groups
from streamgauge.kafka.offsets import log_ends
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from streamgauge.kafka.topics import describe, describe_configs
from streamgauge.worker.position import LostRecordsError
from tests.rig.pipelines import BY_USER, DEFAULT_QUERIES
from tests.rig.publishers import PublishingRig
from tests.servers.kafka_cluster import KafkaCluster
from tests.servers.kafka_jars import UnavailableError
from tests.servers.topic_policy import CAP, install_policy
from tests.servers.waiting import wait_until

WITH_TABLE = DEFAULT_QUERIES + '[tables.t]\nevery = "1h"\ncolumns = { n = { kind = "count" } }\n'
OF_EVENTS = ("events.errors", "rejected", "rekey")
OTHERS = ("partials", "estimates", "alerts", "tables.t", "progress")
LIMITS = {"retention.ms": "2592000000", "retention.bytes": "5000000000"}
LIMITS |= {"message.timestamp.after.max.ms": "86400000", "max.message.bytes": "50000000"}


@pytest.fixture(scope="module")
def cluster(kafka_jars, tmp_path_factory, lacking):
    # A partition whose only replica was wiped may have no leader until the next such check.
    servers = KafkaCluster({"leader.imbalance.check.interval.seconds": "1"})
    try:
        install_policy(servers.brokers, tmp_path_factory.mktemp("policy"))
    except UnavailableError as error:
        lacking(f"needs a Java compiler: {error}")
    with servers:
        yield servers


@pytest.fixture
def new_rig(cluster, redis_url, new_name, tmp_path):
    rigs = []

    def make(prefix="t", config=None, **settings):
        rigs.append(rig := PublishingRig(cluster.address, redis_url, new_name(prefix), tmp_path))
        spec = TopicSpec(2, {"min.insync.replicas": "2", **(config or {})}, replicas=3)
        ensure_topics(rig.admin, {rig.topic: spec})
        return rig.create(**{"body": WITH_TABLE, "input": BY_USER, **settings})

    yield make
    for rig in rigs:
        rig.close()


def settings_of(rig, suffix):
    name = f"{rig.name}.{suffix}"
    replicas = describe(rig.admin, [name], 10)[name].replicas
    return describe_configs(rig.admin, [name])[name] | {"replicas": replicas}


def warnings_of_check(rig):
    found = inspect_servers(rig.pipeline)
    return [
        one.message for one in found if one.level is not Level.OK and "Redis" not in one.subject
    ]


def test_own_topics_take_the_inputs_replicas_and_those_of_events_its_limits(new_rig):
    rig = new_rig(config=LIMITS | {"message.timestamp.before.max.ms": "60000"})
    rig.publisher(), rig.worker()
    for suffix in (*OF_EVENTS, *OTHERS):
        found = settings_of(rig, suffix)
        assert (found["replicas"], found["min.insync.replicas"]) == (3, "2"), suffix
        assert (LIMITS.items() <= found.items()) == (suffix in OF_EVENTS), suffix
        assert found["message.timestamp.before.max.ms"] == str(2**63 - 1)
    assert warnings_of_check(rig) == gather(rig.pipeline)[0].warnings == []


def test_what_is_set_under_topics_goes_before_the_inputs(new_rig):
    rig = new_rig(config=LIMITS, topics={"replication.factor": 1, "retention.ms": 60_000})
    rig.worker()
    found = settings_of(rig, "rejected")
    assert [found[key] for key in ("replicas", "min.insync.replicas", "retention.ms")] == [
        1,
        "1",
        "60000",
    ]
    assert found["retention.bytes"] == LIMITS["retention.bytes"]


def test_a_publisher_that_starts_before_the_input_exists_makes_three_replicas(new_rig, caplog):
    rig = new_rig(topic="not-yet")
    rig.publisher()
    assert settings_of(rig, "estimates")["replicas"] == 3
    assert "cannot read the settings of not-yet" in caplog.text


def test_check_and_status_warn_of_an_existing_topic_that_offers_less(new_rig, streamgauge):
    rig = new_rig(config={"retention.ms": "-1"})
    ensure_topics(rig.admin, {f"{rig.name}.rejected": TopicSpec(1, {})})
    status = json.loads(streamgauge.run("status", rig.path, "--json").stdout.splitlines()[0])
    assert status["warnings"] == warnings_of_check(rig)
    assert [
        re.search(r"rejected has (\S+), so .* to (\S+)", one).groups() for one in status["warnings"]
    ] == [
        ("replication.factor=1", "3"),
        ("min.insync.replicas=1", "2"),
        ("retention.ms=604800000", "-1"),
    ]


@pytest.mark.parametrize("host", ["strict", "terse"])
def test_a_setting_that_the_host_refuses_is_left_out_and_logged(new_rig, caplog, host):
    rig = new_rig(host, {"max.message.bytes": str(CAP)})
    assert any("without segment.ms=3600000" in one for one in warnings_of_check(rig))
    assert describe(rig.admin, rig.pipeline.topics.published) == {}
    rig.publisher(), rig.worker()
    rig.send(10)
    rig.run_until_read(10)
    alerts, rejected = settings_of(rig, "alerts"), settings_of(rig, "rejected")
    assert (alerts["cleanup.policy"], alerts["min.compaction.lag.ms"], alerts["replicas"]) == (
        "compact",
        "0",
        3,
    )
    assert rejected["max.message.bytes"] == str(CAP)
    assert re.search(rf"refuses .*min.compaction.lag.ms=\d+, so {rig.name}.alerts is", caplog.text)
    assert re.search(rf"refuses segment.ms=\d+, so {rig.name}.partials is", caplog.text)


def test_every_first_start_of_a_pipeline_that_repartitions_succeeds(new_rig):
    for _ in range(20):
        rig = new_rig(body='[queries.events]\nkind = "count"\n')
        rig.crash(rig.worker())
    rig.send(10)
    rig.catch_up()
    assert rig.estimate("events") == 10


def test_a_leader_that_is_killed_gives_no_end_rather_than_a_wrong_one(new_rig, cluster):
    rig = new_rig()
    rig.send(100)
    tps = [rig.tp(0), rig.tp(1)]
    assert log_ends(rig.admin, tps, stable=False) == dict.fromkeys(tps, 50)
    leader = cluster.broker(rig.admin.list_topics(rig.topic).topics[rig.topic].partitions[0].leader)
    leader.kill()

    def ends():
        with suppress(KafkaException):
            return log_ends(rig.admin, tps, stable=False)
        return None

    try:
        assert wait_until(ends) == dict.fromkeys(tps, 50)
    finally:
        leader.start()
        cluster.await_in_sync()


def test_services_that_start_as_the_groups_coordinator_dies_ask_the_next_one(new_rig, cluster):
    rig = new_rig()
    coordinator = cluster.broker(groups.describe_group(rig.pipeline).coordinator.id)
    coordinator.kill()
    try:
        # Whether a client's request gets stuck is a race, which about half of them lose.
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(lambda _: rig.publisher(), range(8)))
        assert len(rig.publishers) == 8
    finally:
        coordinator.start()
        cluster.await_in_sync()


def test_own_topics_that_lose_their_only_disk_are_named_with_what_to_do(new_rig, cluster, caplog):
    rig = new_rig()
    for suffix in ("rekey", "estimates"):
        topic = NewTopic(f"{rig.name}.{suffix}", 2, replica_assignment=[[3], [3]])
        rig.admin.create_topics([topic])[topic.topic].result()
    publisher, worker = rig.publisher(), rig.worker()
    rig.send(100)
    rig.run_until_read(100)
    rig.retire(worker)
    publisher.probe_kafka()
    cluster.wipe(cluster.broker(3))
    cluster.start()
    cluster.await_in_sync()

    wait_until(
        lambda: publisher.probe_kafka() or f"topic {rig.name}.estimates has lost" in caplog.text
    )
    with pytest.raises(
        LostRecordsError, match=rf"own topic {rig.name}.rekey has lost.*reset"
    ) as stop:
        rig.catch_up()
    assert "Redis" not in str(stop.value)
    rig.run_until(lambda: not publisher.readiness_problems and "events" in rig.latest())
    assert (rig.latest()["events"]["estimate"], rig.forwarded()) == (100, rig.errors_sent)
