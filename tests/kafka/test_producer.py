"""A fatal error that arrives among delivery reports."""

import pytest
from confluent_kafka import KafkaError, KafkaException

from streamgauge.kafka.producer import _fatal_error_restored
from streamgauge.kafka.settings import new_admin, new_producer
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from tests.rig.secured import pipeline_for_servers


@pytest.mark.parametrize("call", ["flush", "commit_transaction"])
def test_a_fenced_producer_with_records_in_its_queue_raises_kafkas_error(
    apache_kafka, unique_name, call
):
    pipeline = pipeline_for_servers({"bootstrap.servers": apache_kafka.address})
    ensure_topics(new_admin(pipeline), {unique_name: TopicSpec(1, {})})
    reports = []
    # Nothing is sent before the call, or the error could come while records are being queued.
    settings = {"transactional.id": unique_name, "linger.ms": 20_000}
    settings["on_delivery"] = lambda error, _: reports.append(error)
    fenced = new_producer(pipeline, settings)
    fenced.init_transactions(30)
    fenced.begin_transaction()
    fenced.produce(unique_name, b"first")
    fenced.flush(30)
    new_producer(pipeline, settings).init_transactions(30)

    for _ in range(200):
        fenced.produce(unique_name, b"late")
    with pytest.raises(KafkaException) as raised:
        getattr(fenced, call)(30)
    assert raised.value.args[0].fatal()


def test_an_error_that_confluent_kafka_raises_bare_is_a_kafka_exception():
    with pytest.raises(KafkaException) as raised, _fatal_error_restored():
        raise KafkaError(KafkaError._FENCED, fatal=True)
    assert raised.value.args[0].fatal()
