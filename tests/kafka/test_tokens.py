"""Getting and renewing tokens, without a broker."""

import base64
import os
import sys
import time
from contextlib import suppress
from urllib.parse import parse_qsl, urlsplit

import pytest
from confluent_kafka import KafkaException

from streamgauge.embedded.process import LOOPBACK
from streamgauge.errors import UsageError
from streamgauge.kafka.oauth import token_source
from streamgauge.kafka.settings import new_producer, require_accepted
from streamgauge.kafka.tokens import NoTokenError
from tests.rig.secured import pipeline_for_servers
from tests.servers.secured import WRONG_PASSWORD, unanswered_port
from tests.servers.token_server import CLIENT_SECRET, TokenServer

IAM = {"sasl.mechanism": "OAUTHBEARER", "sasl.oauthbearer.method": "aws_msk_iam"}


@pytest.fixture
def server():
    with TokenServer() as server:
        yield server


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """An environment in which AWS's SDK finds no credentials, and asks no server for any."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    (tmp_path / "empty").touch()
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "empty"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    return monkeypatch


def test_all_clients_share_a_token(server):
    table = server.settings("ann") | {"sasl.oauthbearer.extensions": "pool=p=1, cluster=c"}
    given = [token_source(dict(table)).for_librdkafka(None) for _ in range(3)]
    assert [value for value, *_ in given] == server.issued * 3
    assert given[0][3] == {"pool": "p=1", "cluster": "c"}
    scope = table["sasl.oauthbearer.scope"]
    assert server.forms == [{"grant_type": "client_credentials", "scope": scope}]


def test_a_token_serves_out_its_time_while_the_server_is_down(server, wait_until, caplog):
    server.lifetime = 6
    source = token_source(server.settings("ann"))
    first = source.token()
    server.outage = (503, "")
    wait_until(lambda: source.token() == first and "HTTP 503" in caplog.text)
    assert "cannot renew the token for Kafka" in caplog.text
    assert source.problem is None or time.time() >= first.expires
    with pytest.raises(NoTokenError, match="HTTP 503"):
        wait_until(lambda: source.token() != first)
    assert time.time() >= first.expires
    assert "HTTP 503" in source.problem
    server.outage = None

    def renewed():
        with suppress(NoTokenError):
            return source.token().value == server.issued[1]

    wait_until(renewed)
    assert (caplog.text.count("cannot renew"), source.problem) == (1, None)


@pytest.mark.parametrize(
    ("outage", "message"),
    [
        (None, r"refused the login: HTTP 401, invalid_client \*\*\* is wrong in Basic \*\*\*\. "),
        ("drop", "cannot be reached"),
        ((302, ""), "HTTP 302. Check sasl.oauthbearer.token.endpoint.url"),
        ((200, "<html>"), "without an access_token"),
        ((200, {"access_token": "two words"}), "without an access_token"),
        ((200, {"access_token": "opaque"}), "neither expires_in nor"),
        ((200, {"access_token": "opaque", "expires_in": "-1"}), "check the clock"),
    ],
)
def test_a_failure_names_its_cause_and_no_secret(outage, message, server):
    server.outage = outage
    with pytest.raises(NoTokenError, match=message) as failure:
        token_source(server.settings("ann", WRONG_PASSWORD)).token()
    assert WRONG_PASSWORD not in str(failure.value)
    assert len(server.forms) == 1


def test_a_client_that_is_made_without_a_token_fails_as_kafka_does(server):
    server.outage = "drop"
    with unanswered_port() as port, pytest.raises(KafkaException) as failure:
        where = {"bootstrap.servers": f"{LOOPBACK}:{port}", "security.protocol": "SASL_PLAINTEXT"}
        new_producer(pipeline_for_servers(where | server.settings("ann")))
    assert failure.value.args[0].retriable()
    assert server.url in failure.value.args[0].str()


def test_the_token_server_s_certificate_is_verified(certificates):
    with TokenServer(certificates.server) as server:
        table = server.settings("ann")
        with pytest.raises(NoTokenError, match=r"verify failed.*https\.ca\.location"):
            token_source(table | {"https.ca.location": str(certificates.other_ca)}).token()
        assert server.forms == []
        token_source(table | {"https.ca.location": str(certificates.ca)}).token()
        token_source(table | {"https.ca.pem": certificates.ca.read_text()}).token()
        assert len(server.issued) == 2
        with pytest.raises(UsageError, match=r"https\.ca\.pem cannot be read"):
            token_source(table | {"https.ca.pem": CLIENT_SECRET})


@pytest.mark.parametrize(
    ("settings", "region"),
    [
        ({"bootstrap.servers": "b-1.a.b.c2.kafka.eu-west-1.amazonaws.com:9098"}, "eu-west-1"),
        ({"bootstrap.servers": "boot-a.kafka-serverless.us-east-2.amazonaws.com"}, "us-east-2"),
        ({"sasl.oauthbearer.aws.region": "ap-south-1"}, "ap-south-1"),
    ],
)
def test_an_iam_token_is_a_request_signed_for_the_brokers_region(settings, region, aws):
    aws.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    aws.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    value, expires, *_ = token_source(IAM | settings).for_librdkafka(None)
    url = urlsplit(base64.urlsafe_b64decode(value + "==").decode())
    query = dict(parse_qsl(url.query))
    assert (url.netloc, query["Action"]) == (
        f"kafka.{region}.amazonaws.com",
        "kafka-cluster:Connect",
    )
    key, _, *scope = query["X-Amz-Credential"].split("/")
    assert (key, scope) == ("MADEUPKEY", [region, "kafka-cluster", "aws4_request"])
    assert len(query["X-Amz-Signature"]) == 64
    assert 0 < expires - time.time() <= int(query["X-Amz-Expires"])


def test_the_settings_for_iam_are_checked_without_credentials(aws):
    where = {"bootstrap.servers": "b.kafka.eu-west-3.amazonaws.com.invalid"}
    require_accepted(pipeline_for_servers(IAM | where))
    with pytest.raises(UsageError, match="Invalid value"):
        require_accepted(pipeline_for_servers(IAM | where | {"linger.ms": "long"}))


def test_iam_without_credentials_or_its_extra_says_what_is_lacking(aws):
    with pytest.raises(NoTokenError, match=r"no AWS credentials.*IAM role"):
        token_source(IAM | {"sasl.oauthbearer.aws.region": "eu-north-1"}).token()
    aws.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with pytest.raises(UsageError, match=r"pip install 'streamgauge\[aws]'"):
        token_source(IAM | {"sasl.oauthbearer.aws.region": "eu-south-1"})
