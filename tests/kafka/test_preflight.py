"""The check that Kafka can be reached, and what a failure says."""

import socket

import pytest

from streamgauge.embedded.process import LOOPBACK
from streamgauge.errors import UsageError
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.settings import new_consumer
from streamgauge.kafka.topics import BrokerUnavailableError
from tests.rig.secured import pipeline_for_servers, write_pipeline
from tests.servers.secured import unanswered_port


def test_a_setting_that_librdkafka_lacks_is_a_wrong_call():
    with unanswered_port() as port, pytest.raises(UsageError, match=r"no\.such\.setting"):
        require_kafka(
            pipeline_for_servers({"bootstrap.servers": f"{LOOPBACK}:{port}", "no.such.setting": 1})
        )


def test_a_closed_port_is_named():
    with unanswered_port() as port:
        address = f"{LOOPBACK}:{port}"
        pipeline = pipeline_for_servers({"bootstrap.servers": address})
        with pytest.raises(BrokerUnavailableError, match=f"Kafka at {address}.*refused"):
            require_kafka(pipeline)


def test_a_server_that_never_answers_is_given_up(monkeypatch):
    monkeypatch.setattr("streamgauge.kafka.preflight._SILENCE_SECONDS", 1)
    with socket.create_server((LOOPBACK, 0)) as silent:
        address = f"{LOOPBACK}:{silent.getsockname()[1]}"
        pipeline = pipeline_for_servers({"bootstrap.servers": address})
        with pytest.raises(BrokerUnavailableError, match="no answer"):
            require_kafka(pipeline)


def test_one_dead_bootstrap_server_among_several_does_no_harm(kafka):
    with unanswered_port() as port:
        servers = f"{LOOPBACK}:{port},{kafka.address}"
        admin = require_kafka(pipeline_for_servers({"bootstrap.servers": servers}))
        assert admin.list_topics(timeout=10).brokers


@pytest.mark.parametrize("command", ["worker", "run", "status", "check"])
def test_an_address_with_a_login_is_refused_and_not_shown(command, streamgauge, tmp_path):
    with unanswered_port() as port:
        kafka = {"bootstrap.servers": f"ann:hunter2@{LOOPBACK}:{port}"}
        write_pipeline(tmp_path, "name", kafka, f"redis://{LOOPBACK}:{port}")
        program = streamgauge.run(command, "p.toml", status=2)
        with pytest.raises(UsageError, match="a login goes under"):
            new_consumer(pipeline_for_servers(kafka))
    assert "a login goes under [kafka]" in program.stderr
    assert "hunter2" not in program.stdout + program.stderr
