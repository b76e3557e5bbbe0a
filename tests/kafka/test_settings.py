"""A `[kafka]` setting works for every kind of client, or is refused before any is in use."""

import pytest

from streamgauge.errors import UsageError
from streamgauge.kafka.settings import member_settings, producer_settings, require_accepted
from tests.rig.secured import pipeline_for_servers

ADDRESS = {"bootstrap.servers": "127.0.0.1:1"}


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("acks", 1, "acks"),
        ("request.required.acks", 0, "acks"),
        ("retries", 0, "retries"),
        ("max.in.flight", 6, "max.in.flight"),
        ("compression.type", "brotli", "compression"),
        ("transaction.timeout.ms", 5, "transaction.timeout.ms"),
        ("transaction.timeout.ms", "soon", "transaction.timeout.ms"),
        ("session.timeout.ms", "soon", "session.timeout.ms"),
        ("max.poll.interval.ms", 100, "max.poll.interval.ms"),
        ("receive.message.max.bytes", 1000, "receive.message.max.bytes"),
        ("error_cb", "print", "error_cb"),
    ],
)
def test_a_setting_that_some_client_would_refuse_is_refused_without_a_server(key, value, named):
    with pytest.raises(UsageError, match=named):
        require_accepted(pipeline_for_servers({key: value}))


@pytest.mark.parametrize("key", ["socket.timeout.ms", "message.timeout.ms", "delivery.timeout.ms"])
def test_a_producer_waits_no_longer_than_its_transaction_may_last(key):
    pipeline = pipeline_for_servers({**ADDRESS, key: 120_000, "acks": "all"})
    require_accepted(pipeline)
    transactional = {"transactional.id": "t", "transaction.timeout.ms": 10_000}
    assert producer_settings(pipeline, transactional)[key] == 10_000
    assert producer_settings(pipeline)[key] == 120_000


def test_a_long_session_lengthens_the_gap_between_polls():
    pipeline = pipeline_for_servers({**ADDRESS, "session.timeout.ms": 90_000})
    require_accepted(pipeline)
    assert member_settings(pipeline)["max.poll.interval.ms"] == 90_000
