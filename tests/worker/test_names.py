"""A `name` that another program or another pipeline has already."""

import threading
from contextlib import closing

import pytest
from confluent_kafka import Consumer
from confluent_kafka import TopicPartition as PartitionOffset
from msgspec.structs import replace

from streamgauge.client.ownership import Ownership
from streamgauge.kafka import groups
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from streamgauge.pipeline.settings import RedisSettings
from streamgauge.store.identity import IdentityStore, NameTakenError
from streamgauge.worker.reset import reset
from streamgauge.worker.worker import Worker
from tests.rig.pipelines import DEFAULT_QUERIES, KNOWN_USERS
from tests.rig.workers import event
from tests.servers.waiting import wait_until


def other_program(rig):
    settings = {"bootstrap.servers": rig.address, "group.id": rig.name, "client.id": "billing"}
    return closing(Consumer(settings | {"enable.auto.commit": False}))


def other_topic(rig):
    ensure_topics(rig.admin, {f"{rig.name}-staging": TopicSpec(1, {})})
    return f"{rig.name}-staging"


def traces(rig):
    """All that the name has in Kafka and Redis."""
    topics = [one for one in rig.admin.list_topics(timeout=30).topics if f"{rig.name}." in one]
    stored = {key: rig.redis.dump(key) for key in rig.redis.keys(f"*{rig.name}*")}
    return sorted(topics), stored, groups.all_offsets(rig.pipeline)


def reset_it(rig, **options):
    reset(rig.pipeline, rig.admin, rig.redis, from_now=False, forward_again=False, **options)


def assert_refused(rig, message, **options):
    before = traces(rig)
    for start in (rig.worker, lambda **given: reset_it(rig, **given), lambda **_: rig.publisher()):
        with pytest.raises(NameTakenError, match=message):
            start(**options)
    assert traces(rig) == before


@pytest.mark.parametrize("same_topic", [True, False])
def test_a_group_with_another_programs_offsets_is_refused_and_untouched(rig, same_topic):
    rig.create(1).send(100)
    with other_program(rig) as consumer:
        offset = PartitionOffset(rig.topic if same_topic else other_topic(rig), 0, 80)
        consumer.commit(offsets=[offset], asynchronous=False)
    assert_refused(rig, "another program's.*offset 80", take_over=True)
    assert traces(rig)[:2] == ([], {})


def test_a_group_that_another_program_is_in_is_refused_though_the_pipeline_ran_first(rig):
    rig.create(1).send(10)
    rig.catch_up()
    with other_program(rig) as consumer:
        consumer.subscribe([other_topic(rig)])
        wait_until(lambda: consumer.poll(0.1) or consumer.assignment())
        assert_refused(rig, "another program's.*'billing' is a member")


def test_offsets_that_a_tool_has_rewritten_are_still_the_pipelines(rig):
    rig.create(1).send(100)
    rig.catch_up()
    with other_program(rig) as tool:
        tool.commit(offsets=[PartitionOffset(rig.topic, 0, 100)], asynchronous=False)
    rig.send(10)
    rig.catch_up()
    assert rig.estimate("events") == 110


@pytest.mark.parametrize("remembered_by", ["its identity", "the first release's keys", "the group"])
def test_another_input_under_the_same_name_is_refused_and_production_goes_on(rig, remembered_by):
    rig.create(1).send(100)
    rig.catch_up()
    if remembered_by == "the group":
        rig.flush_redis()
    elif remembered_by != "its identity":
        IdentityStore(rig.redis, rig.pipeline).delete()
    rig.configure(topic=other_topic(rig))
    assert_refused(rig, f"reads {rig.topic}, not {rig.name}-staging.*--take-over")
    rig.configure()
    rig.send(10)
    rig.catch_up()
    assert rig.estimate("events") == 110


@pytest.mark.parametrize("command", ["worker --until-caught-up", "reset --yes"])
def test_a_change_of_input_that_is_confirmed_holds_from_then_on(rig, streamgauge, command):
    rig.create(1).send(100)
    rig.catch_up()
    rig.configure(topic=(staging := other_topic(rig)))
    rig.send_values(map(event, range(7)), topic=staging)
    streamgauge.run(*command.split(), rig.path, "--take-over")
    rig.catch_up()
    assert rig.estimate("events") == 7


def test_an_added_input_is_an_edit(rig):
    rig.create(1).send(100)
    rig.catch_up()
    rig.configure(topic=[rig.topic, other_topic(rig)])
    rig.catch_up()
    assert rig.estimate("events") == 100


def test_the_key_lists_of_another_pipeline_are_not_changed(rig, streamgauge, tmp_path):
    (tmp_path / "users.txt").write_text("u1\n")
    rig.create(1, body=KNOWN_USERS + DEFAULT_QUERIES).catch_up()
    rig.configure(KNOWN_USERS + DEFAULT_QUERIES, topic="staging")
    refused = streamgauge.run("filter", "build", rig.path, "known", "users.txt", status=2)
    assert "is taken" in refused.stderr


def test_the_state_of_a_pipeline_on_another_cluster_is_refused(rig, rig_with_embedded_broker):
    rig.create(1).catch_up()
    staging = rig_with_embedded_broker.create(1)
    with pytest.raises(NameTakenError, match="of the Kafka cluster"):
        Ownership(staging.pipeline, staging.admin, staging.redis).require()


def test_a_group_whose_workers_use_another_redis_is_not_joined(rig, own_redis, monkeypatch):
    rig.create(1).send(10)
    rig.worker()
    rig.step_until_counted()
    monkeypatch.setattr("streamgauge.client.ownership._TRACE_SECONDS", 0.5)
    with pytest.raises(NameTakenError, match="uses another Redis"):
        Worker(replace(rig.pipeline, redis=RedisSettings(url=own_redis.url)))


def test_a_worker_joins_running_ones_whose_redis_has_just_been_flushed(rig):
    rig.create(2).send(10)
    first = rig.worker()
    rig.step_until_counted()
    rig.flush_redis()
    starting = threading.Thread(target=rig.worker)
    starting.start()
    while starting.is_alive():
        first.run_once()
    rig.step_until(lambda: [len(one.agents) for one in rig.workers] == [1, 1])
