"""Sentinel URLs, without servers."""

import pytest

from streamgauge.errors import UsageError
from streamgauge.store.redis_url import parse_redis_url
from streamgauge.telemetry.logs import Redactor
from tests.rig.secured import pipeline_for_servers

FULL = (
    "rediss+sentinel://app:d%40ta@a.invalid,b.invalid:5000,[::1]:5001/my%20service/2"
    "?sentinel_username=watch&sentinel_password=w%26tch&ssl_ca_certs=ca.pem"
)


def test_a_sentinel_url_keeps_the_two_logins_apart():
    url = parse_redis_url(FULL)
    assert url.address == "a.invalid:26379,b.invalid:5000,[::1]:5001/my service"
    asked = ("username", "password", "db", "ssl_ca_certs")
    assert [url.server_options.get(key) for key in asked] == ["app", "d@ta", 2, "ca.pem"]
    assert [url.sentinel_options.get(key) for key in asked] == ["watch", "w&tch", None, "ca.pem"]


def test_both_passwords_are_redacted():
    redact = Redactor(pipeline_for_servers(redis=FULL))
    assert redact("d@ta d%40ta w&tch w%26tch") == "*** *** *** ***"


@pytest.mark.parametrize(
    "url",
    [
        "redis+sentinel://:hunter2@a.invalid",
        "redis+sentinel://:hunter2@a.invalid,/main",
        "redis+sentinel://a.invalid,b.invalid:hunter2/main",
        "redis+sentinel://app:12/hunter2@a.invalid/0",
        "redis+sentinel://a.invalid/main/hunter2",
        "redis+sentinel://a.invalid?sentinel_password=hunter2/main",
        "redis+sentinel://a.invalid/main?ssl_password=hunter2",
        "redis://a.invalid?sentinel_password=hunter2",
        "redis://:hunter2@a.invalid:26379,b.invalid:26379",
    ],
)
def test_a_wrong_url_is_refused_and_not_quoted(url):
    with pytest.raises(UsageError, match="Redis") as refusal:
        parse_redis_url(url)
    assert "hunter2" not in str(refusal.value)
