"""Lines of access logs."""

import pytest

from tests.events.making import make_batch, pipeline_reading, texts_of

LINE = '[10/Oct/2000:13:55:36 -0700] "GET /a b?q=1 HTTP/1.0" 200 -'
FIELDS = ("host", "client", "user", "path", "query", "status", "bytes", "user_agent", "extra")


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        (f"::1 - Jo Li {LINE}", {"client": "::1", "user": "Jo Li"}),
        (f"::1 - - {LINE}", {"client": "::1"}),
        (f'c - - {LINE} "-" "a \\"b\\""', {"client": "c", "user_agent": 'a \\"b\\"'}),
        (f'c - - {LINE} "-" "cut', {"client": "c", "user_agent": "cut"}),
        (
            f'c - - {LINE} "-" "a" "1.2.3.4"',
            {"client": "c", "user_agent": "a", "extra": '"1.2.3.4"'},
        ),
        (f"site:443 c - - {LINE}", {"host": "site:443", "client": "c"}),
        (f"c, proxy - - {LINE}", {"client": "c"}),
    ],
)
def test_access_logs_give_named_fields(line, fields):
    pipeline = pipeline_reading(*FIELDS, format="access_log", time="time")
    batch = make_batch(pipeline, [line.encode(), line[:40].encode()])
    found = {name: text for name in FIELDS if (text := texts_of(batch, name)[0])}
    assert found == {"path": "/a b", "query": "q=1", "status": "200", **fields}
    assert batch.times[0] == 971_211_336_000
    assert batch.usable.tolist() == [True, False]


CONTAINERS = [
    "",
    "2016-12-07T10:05:07.123456789Z ",
    "2016-12-07T11:05:07.1+01:00 stdout F ",
    "web_1  | ",
    "\x1b[36mshop-web-1  |\x1b[0m 2016-12-07T10:05:07Z ",
    "[pod/web-5d8/nginx] ",
    "2016-12-07T10:05:07.1+00:00 app[web.1]: ",
    "Dec  7 11:05:07 10.0.0.9 nginx[12]: ",
]
CHAIN = "203.0.113.5, 10.0.0.1"
WHO = ("host", "client", "user", "forwarded_for")


def who(head):
    batch = make_batch(pipeline_reading(*WHO, format="access_log"), [f"{head} {LINE}".encode()])
    found = {name: text for name in WHO if (text := texts_of(batch, name)[0])}
    return batch.rejected[0].reason if batch.rejected else found


@pytest.mark.parametrize("client", ["192.0.2.1", "2001:db8::1"])
@pytest.mark.parametrize(
    ("head", "fields"),
    [
        ("{} - -", {}),
        ("{} ident Jo Li", {"user": "Jo Li"}),
        ("example.com {} - -", {"host": "example.com"}),
        ("example.com {} - Jo Li", {"host": "example.com", "user": "Jo Li"}),
        ("10.0.0.2:443 {} - jo", {"host": "10.0.0.2:443", "user": "jo"}),
        ("[::1]:443 {} - -", {"host": "[::1]:443"}),
        ("{} example.com - -", {"host": "example.com"}),
        (f'"{CHAIN}" {{}} - -', {"forwarded_for": CHAIN}),
        (f"{CHAIN} {{}} - -", {"forwarded_for": CHAIN}),
        (f"{{}} {CHAIN} - -", {"forwarded_for": CHAIN}),
        (f'{{}} - - "{CHAIN}"', {"forwarded_for": CHAIN}),
        ('a.org:80 "203.0.113.5" {} - -', {"host": "a.org:80", "forwarded_for": "203.0.113.5"}),
        ("{} (203.0.113.5) - -", {"forwarded_for": "203.0.113.5"}),
        ('"-" {} - -', {}),
        ("- {} - -", {}),
        ("{} - - -", {}),
        ("{} 203.0.113.5 -", {}),
        ("2016-12-07 11:05:07 INFO {} - -", {}),
    ],
)
def test_what_stands_around_the_client_is_not_taken_for_it(client, head, fields):
    for container in CONTAINERS:
        assert who(container + head.format(client)) == {"client": client, **fields}, container


@pytest.mark.parametrize(
    ("head", "fields"),
    [
        (f'"{CHAIN}" - -', {"client": "203.0.113.5", "forwarded_for": CHAIN}),
        (f"a.org {CHAIN} - -", {"host": "a.org", "client": "203.0.113.5", "forwarded_for": CHAIN}),
        ("a.org pc.example.net - -", {"host": "a.org", "client": "pc.example.net"}),
        ("web_1 | pc.example.net - -", {"client": "pc.example.net"}),
        ("a.org - - -", {"host": "a.org"}),
    ],
)
def test_without_an_address_of_its_own_the_client_is_what_stands_in_its_place(head, fields):
    assert who(head) == fields


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("203.0.113.5 192.0.2.1 - -", "two addresses"),
        ("example.com 192.0.2.1 -", "does not end in"),
        ("web_1 | - -", "does not end in"),
        ("access.log:192.0.2.1 - -", "unknown prefix"),
        ("access.log:2001:db8::1 - -", "unknown prefix"),
        ("access.log:pc.example.net - -", "unknown prefix"),
        ("some words pc.example.net - -", "unknown prefix"),
        ("10.0.0.9 nginx pc.example.net - -", "unknown words"),
    ],
)
def test_a_line_whose_client_is_in_doubt_is_rejected_with_the_cause(head, cause):
    assert cause in who(head)
