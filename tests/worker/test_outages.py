"""A broker or a Schema Registry that is unavailable for a while."""

import io
import json
import logging
import re
from contextlib import closing

import fastavro
import pytest
from confluent_kafka import KafkaError, KafkaException

from streamgauge.wall_clock import wall_clock
from streamgauge.worker.delivery import Delivery
from tests.events.serializing import avro_record
from tests.rig.pipelines import EXACTLY_ONCE
from tests.rig.publishers import PublishingRig
from tests.rig.workers import Rig, event
from tests.servers.waiting import wait_until

SCHEMA = avro_record(n="long", user="string", error="boolean")
UNAVAILABLE = (503, b"")


@pytest.fixture
def avro_rig(rig, registry):
    """Its Schema Registry has the same schema under the ids 1 and 2."""
    registry.schemas += [{"schema": json.dumps(SCHEMA)}] * 2
    return rig.create(input='format = "avro"', schema_registry={"url": registry.url})


def framed(schema_id, numbers):
    for number in numbers:
        payload = io.BytesIO()
        fastavro.schemaless_writer(payload, SCHEMA, event(number))
        yield b"\0" + schema_id.to_bytes(4, "big") + payload.getvalue()


def test_a_registry_outage_pauses_the_worker_and_rejects_nothing(avro_rig, registry):
    rig = avro_rig
    rig.send_values(framed(1, range(100)))
    worker = rig.worker()
    rig.step_until_counted(100)

    registry.outage = UNAVAILABLE
    rig.send_values(framed(2, range(100, 200)))
    rig.step_until(worker.health.readiness_problems)
    assert "Registry" in worker.health.readiness_problems()[0]
    rig.step_until(lambda: not all(rig.head(number).heartbeat().at_end for number in (0, 1)))
    assert rig.estimate("events") == 100

    registry.outage = None
    rig.step_until_counted(200)
    assert (rig.output("rejected"), len(rig.output("events.errors"))) == ([], 20)


def test_records_that_wait_for_the_registry_go_with_their_partition(avro_rig, registry):
    rig = avro_rig
    registry.outage = UNAVAILABLE
    rig.send_values(framed(1, range(200)))
    first = rig.worker()
    rig.step_until(first.health.readiness_problems)
    second = rig.worker()
    rig.step_until(lambda: len(first.agents) == len(second.agents) == 1)
    rig.retire(second)
    rig.step_until(lambda: len(first.agents) == 2)

    registry.outage = None
    rig.step_until_counted(200)
    assert len(rig.output("events.errors")) == 20


def test_a_broker_outage_does_not_look_like_an_idle_topic_and_loses_nothing(
    own_kafka, redis_url, unique_name, tmp_path, streamgauge
):
    with closing(Rig(own_kafka.address, redis_url, unique_name, tmp_path)) as rig:
        rig.create(top=EXACTLY_ONCE, kafka={"session.timeout.ms": 2000}).send(1000)
        worker = streamgauge.start("worker", rig.path)
        rig.step_until_counted()
        own_kafka.kill()
        worker.wait_for("cannot commit")
        last_heartbeat = rig.head().heartbeat()
        worker.wait_for("released")
        assert rig.head().heartbeat() == last_heartbeat
        own_kafka.start()
        rig.send(1000)
        wait_until(lambda: rig.estimate("events") >= 2000)
        assert worker.stop() == 0
        assert (rig.estimate("events"), rig.forwarded()) == (2000, rig.errors_sent)
        assert len(worker.stderr.splitlines()) < 100


def test_no_client_lets_its_errors_pile_up_in_a_broker_outage(
    own_kafka, redis_url, unique_name, tmp_path, monkeypatch
):
    served = set()

    def note_client(record):
        served.update(re.findall(r"FAIL \[[^]]*#(\w+-\d+)\].*refused", record.getMessage()))

    with closing(PublishingRig(own_kafka.address, redis_url, unique_name, tmp_path)) as rig:
        rig.create(top=EXACTLY_ONCE).send(100)
        worker, publisher = rig.worker(), rig.publisher()
        rig.run_until_read(100)
        publisher.run_once(wall := wall_clock() + 5_000)
        monkeypatch.setattr("streamgauge.worker.worker._STAND_BY_SECONDS", 0)
        monkeypatch.setattr("streamgauge.kafka.topics.TIMEOUT", 1)
        monkeypatch.setattr(logging.getLogger("streamgauge.kafka"), "filters", [note_client])
        own_kafka.kill()

        def all_are_served():
            worker.run_once()
            publisher.run_once(wall)
            # The worker's admin client, two producers and two consumers; the publisher's producer.
            return len(served) == 6

        wait_until(all_are_served)
        assert publisher.active


def test_a_worker_that_has_stood_by_reads_on_from_where_it_was(rig, monkeypatch):
    rig.create(top=EXACTLY_ONCE).send(1000)
    worker = rig.worker()
    rig.step_until_counted()
    agents = dict(worker.agents)
    with monkeypatch.context() as patch:
        patch.setattr("streamgauge.worker.worker._STAND_BY_SECONDS", 0)
        patch.setattr(Delivery, "deliver", refuse)
        rig.step_until(worker.health.readiness_problems)
        rig.send(1000)
        rig.step_until(lambda: worker.health.commit_failures > 4)
    rig.step_until_counted()
    assert (rig.estimate("events"), rig.forwarded()) == (2000, rig.errors_sent)
    assert all(worker.agents[tp] is agent for tp, agent in agents.items())


def refuse(*_):
    raise KafkaException(KafkaError(KafkaError.REBALANCE_IN_PROGRESS))


@pytest.mark.parametrize("went_through", [True, False])
def test_a_transaction_left_in_doubt_is_settled_by_the_groups_offsets(
    rig, monkeypatch, caplog, went_through
):
    calls = []

    def lose_the_second_reply(call):
        calls.append(call)
        ending = len(calls) == 2
        if went_through or not ending:
            call()
        if ending:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    monkeypatch.setattr("streamgauge.worker.delivery._in_time", lose_the_second_reply)
    rig.create(top=EXACTLY_ONCE).send(1000)
    rig.catch_up()
    assert "its transaction is in doubt" in caplog.text
    assert (rig.estimate("events"), rig.forwarded()) == (1000, rig.errors_sent)
