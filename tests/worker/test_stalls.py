"""Whatever stops a worker shows, with its cause, in its readiness, its log and `status`."""

import json
import os
import signal
import threading
from contextlib import contextmanager

import pytest
from confluent_kafka import Producer

from streamgauge.cli.status import gather
from streamgauge.errors import StreamgaugeError
from streamgauge.worker.position import LostRecordsError
from streamgauge.worker.reset import reset
from streamgauge.worker.worker import Worker
from tests.rig.pipelines import BY_USER
from tests.rig.workers import event
from tests.servers.waiting import wait_until

SMALL_RESPONSES = {"receive.message.max.bytes": 1_100_000}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("streamgauge.telemetry.watchdog.STALL_SECONDS", 1.0)
    monkeypatch.setattr("streamgauge.worker.health._OPEN_TRANSACTION_SECONDS", 1.0)


@contextmanager
def running(rig):
    worker = Worker(rig.pipeline)
    thread = threading.Thread(target=worker.run)
    thread.start()
    try:
        yield worker
    finally:
        worker.stop()
        thread.join()


def stalls(rig):
    return "\n".join(gather(rig.pipeline)[0].stalls)


def await_report(rig, worker, caplog, cause):
    wait_until(lambda: cause in "\n".join(worker.health.readiness_problems()), what="readiness")
    wait_until(lambda: any(m.startswith("stalled") and cause in m for m in caplog.messages))
    wait_until(lambda: cause in stalls(rig), what="status")


def send_one_batch(rig, codec, values):
    settings = {"compression.type": codec, "batch.size": 10**7, "message.max.bytes": 10**7}
    producer = Producer({"bootstrap.servers": rig.address, "linger.ms": 10_000, **settings})
    producer.list_topics(rig.topic, 30)
    for value in values:
        producer.produce(rig.topic, json.dumps(value), partition=0)
    assert producer.flush(60) == 0


def send_around_a_batch_that_expands(rig):
    rig.send(10, partition=0)
    send_one_batch(rig, "zstd", (event(n) | {"padding": " " * 500_000} for n in range(10)))
    rig.send(10, partition=0)


def test_a_batch_that_expands_too_far_names_the_setting_and_stops_only_its_partition(rig, caplog):
    send_around_a_batch_that_expands(rig.create(2, kafka=SMALL_RESPONSES))
    with running(rig) as worker:
        await_report(rig, worker, caplog, "expands past receive.message.max.bytes, raise that")
        rig.send(5, partition=1)
        wait_until(lambda: rig.estimate("events") == 15)
        assert gather(rig.pipeline)[0].state == "stalled"
    with pytest.raises(StreamgaugeError, match=r"past 10: .*receive\.message\.max\.bytes"):
        rig.catch_up()
    rig.configure()
    rig.catch_up()
    assert (rig.estimate("events"), rig.warning_codes()) == (35, set())


def test_a_batch_that_cannot_be_opened_is_skipped_only_with_a_warning_and_when_asked(rig):
    send_around_a_batch_that_expands(rig.create(1, kafka=SMALL_RESPONSES))
    rig.catch_up(accept_loss=True)
    assert (rig.estimate("events"), rig.warning_codes()) == (20, {"records_lost"})


def test_a_batch_that_no_response_can_hold_is_reported_with_the_clients_error(rig, caplog):
    rig.create(1, {"max.message.bytes": "10000000"}, kafka=SMALL_RESPONSES)
    send_one_batch(rig, "none", (event(n) | {"padding": " " * 50_000} for n in range(100)))
    with running(rig) as worker:
        await_report(rig, worker, caplog, "has had records, and Kafka has sent none")
        assert "receive.message.max.bytes" in stalls(rig)


def test_an_open_transaction_is_reported_until_it_ends(rig, caplog):
    rig.create(1)
    producer = Producer({"bootstrap.servers": rig.address, "transactional.id": rig.name})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(rig.topic, json.dumps(event(1)))
    producer.flush(60)
    with running(rig) as worker:
        await_report(rig, worker, caplog, "open transaction has hidden the end of partition 0")
        producer.commit_transaction(60)
        wait_until(lambda: not worker.health.readiness_problems() and not stalls(rig))


def test_an_output_topic_that_was_deleted_is_named(rig, caplog):
    rig.create(1, kafka={"message.timeout.ms": 1000})
    with running(rig) as worker:
        rig.delete_topic(f"{rig.name}.rejected")
        rig.send_values([b"{junk"])
        await_report(rig, worker, caplog, f"the topic {rig.name}.rejected does not exist")
        rig.worker()
        rig.crash(rig.workers[0])
        wait_until(lambda: rig.output("rejected"))


def test_a_redis_that_hangs_or_is_full_is_named(rig_with_own_redis, own_redis, caplog):
    rig = rig_with_own_redis.create(1)
    with running(rig) as worker:
        wait_until(lambda: not worker.health.readiness_problems())
        os.kill(own_redis.pid, signal.SIGSTOP)
        try:
            wait_until(lambda: "Redis" in "\n".join(worker.health.stalls()))
        finally:
            os.kill(own_redis.pid, signal.SIGCONT)
        rig.redis.config_set("maxmemory", 1)
        await_report(rig, worker, caplog, "maxmemory")
        rig.redis.config_set("maxmemory", 0)


def test_a_repartition_topic_that_lost_its_records_is_named_and_status_keeps_the_cause(rig):
    rig.create(1, input=BY_USER).send(100)
    rig.catch_up()
    rig.delete_topic(topic := f"{rig.name}.rekey")
    with pytest.raises(LostRecordsError, match=f"own topic {topic} has lost.*reset") as stop:
        rig.catch_up()
    assert "Redis" not in str(stop.value)
    assert str(stop.value) in stalls(rig)
    reset(rig.pipeline, rig.admin, rig.redis, from_now=False, forward_again=False)
    rig.catch_up()
    assert (rig.estimate("events"), rig.forwarded(), stalls(rig)) == (100, rig.errors_sent, "")
