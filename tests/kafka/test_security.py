"""Security settings, which both Kafka clients must honour."""

import pytest

from streamgauge.errors import UsageError
from streamgauge.kafka.security import faust_security, require_honoured, tls_context
from tests.servers.secured import Certificates

LOGIN = {
    "security.protocol": "SASL_SSL",
    "sasl.mechanism": "PLAIN",
    "sasl.username": "ann",
    "sasl.password": "hunter2",
}
TLS = {"security.protocol": "ssl"}
URL = "sasl.oauthbearer.token.endpoint.url"
OAUTH = {"security.protocol": "SASL_SSL", "sasl.mechanism": "OAUTHBEARER"}
OIDC = OAUTH | {
    "sasl.oauthbearer.method": "oidc",
    "sasl.oauthbearer.client.id": "ann",
    "sasl.oauthbearer.client.secret": "hunter2",
    URL: "https://login.invalid/token",
}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"security.protocol": "TLS"}, "security.protocol must be one of"),
        ({"sasl.password": "hunter2"}, "sasl.password has no effect"),
        ({"ssl.ca.location": "ca.pem"}, "ssl.ca.location has no effect"),
        ({**LOGIN, "sasl.mechanism": "GSSAPI"}, "Kerberos is not supported, as the librdkafka"),
        ({**LOGIN, "sasl.kerberos.keytab": "k"}, "Kerberos is not supported"),
        ({**LOGIN, "sasl.mechanism": "AWS_MSK_IAM"}, 'method = "aws_msk_iam"'),
        ({**LOGIN, "sasl.mechanism": "NTLM"}, "sasl.mechanism must be one of"),
        ({**LOGIN, "sasl.mechanisms": "SCRAM-SHA-256"}, "sasl.mechanism must be one of"),
        ({**LOGIN, "sasl.username": ""}, "sasl.username must be set"),
        ({**LOGIN, "sasl.oauthbearer.client.secret": "hunter2"}, "secret has no effect"),
        ({**OIDC, "sasl.password": "hunter2"}, "password has no effect with OAUTHBEARER"),
        ({**OIDC, "sasl.oauthbearer.method": "default"}, 'must be "oidc" or "aws_msk_iam"'),
        ({**OIDC, "sasl.oauthbearer.client.id": ""}, "client.id must be set"),
        ({**OIDC, "sasl.oauthbearer.assertion.file": "a"}, "file cannot be honoured"),
        ({**OIDC, "sasl.oauthbearer.grant.type": "password"}, 'must be "client_credentials"'),
        ({**OIDC, "sasl.oauthbearer.extensions": "a=1,hunter2"}, "extensions must be like"),
        ({**OIDC, URL: "https://ann:hunter2@login.invalid"}, "URL without a login"),
        ({**OIDC, URL: "login.invalid/token"}, "must be an https://"),
        ({**OAUTH, "sasl.oauthbearer.method": "aws_msk_iam"}, "aws.region must be set"),
        ({"bootstrap.servers": "ann:hunter2@kafka.invalid:9092"}, "a login goes under"),
        ({**TLS, "ssl.keystore.location": "a.p12"}, "convert it to PEM"),
        ({**TLS, "ssl.curves.list": "P-256"}, "ssl.curves.list cannot be honoured"),
        ({**TLS, "ssl.key.pem": "hunter2"}, "go together"),
        ({**TLS, "ssl.ca.pem": "x", "ssl.ca.location": "x"}, "keep one"),
        ({"broker.address.family": "v6"}, "family cannot be honoured"),
    ],
)
def test_a_setting_that_either_client_would_ignore_is_refused(table, message):
    with pytest.raises(UsageError, match=message) as refusal:
        require_honoured(table)
    assert "hunter2" not in str(refusal.value)


def test_plain_kafka_gives_faust_no_credentials():
    assert faust_security({"bootstrap.servers": "kafka:9092", "linger.ms": 5}) == {}


def test_unusable_certificate_files_are_named_by_their_setting(tmp_path):
    files = Certificates(tmp_path)
    client = {"ssl.certificate.location": str(files.client)}
    for table, message in [
        ({"ssl.ca.location": str(tmp_path / "absent")}, "ssl.ca.location .*No such file"),
        ({"ssl.ca.pem": "hunter2"}, "ssl.ca.pem cannot be read as PEM"),
        ({"ssl.crl.location": str(tmp_path / "absent")}, "ssl.crl.location cannot be read"),
        ({"ssl.cipher.suites": "none-such"}, "names no cipher"),
        ({**client, "ssl.key.location": "hunter2"}, "ssl.key.location names a file"),
        ({**client, "ssl.key.location": str(files.client_key)}, "needs its ssl.key.password"),
    ]:
        with pytest.raises(UsageError, match=message) as refusal:
            tls_context({**TLS, **table})
        assert "hunter2" not in str(refusal.value)
