"""Lines of `key=value` pairs."""

import json

import pytest

from streamgauge.events.formats.logfmt import is_logfmt
from tests.events.making import make_batch, pipeline_reading, texts_of

WHEN = "2024-01-01T00:00:00.5+00:00"
PIPELINE = pipeline_reading("http.status", "ms", format="logfmt")


@pytest.mark.parametrize(
    ("line", "event"),
    [
        ('a=1 b="x y=z"\tc=/p?q=1', {"a": "1", "b": "x y=z", "c": "/p?q=1"}),
        ('a= b="" debug', {"a": None, "b": "", "debug": True}),
        ("a=1 a=007", {"a": "007"}),
        ("a=1 msg=no a", {"a": "1", "msg": "no"}),
        ("<189>a=1", {"a": "1"}),
        ("web-1  | a=1", {"a": "1"}),
        (f"{WHEN} heroku[web.1]: a=1", {"a": "1", "prefix_time": WHEN}),
        (f"{WHEN} stderr F a=1", {"a": "1", "prefix_time": WHEN}),
        (f"{WHEN} a=1 failed: b=2", {"a": "1", "failed:": True, "b": "2", "prefix_time": WHEN}),
        (r'a="\"q\" \\n \n\t" b="C:\Users"', {"a": '"q" \\n \n\t', "b": "C:\\Users"}),
        (r'a="\u00e9\xc3\xa9\ud83d\ude00\U0001F600"', {"a": "éé😀😀"}),
        (r'a="\xff\ud800"', {"a": "\ufffdxff\ufffdud800"}),
        ("\ufeff größe=1\xa0m  \r\n", {"größe": "1\xa0m"}),
    ],
)
def test_a_line_gives_its_pairs(line, event):
    assert json.loads(make_batch(PIPELINE, [line.encode()]).documents[0]) == event


def test_dotted_keys_are_paths_and_numerals_are_numbers():
    batch = make_batch(PIPELINE, [b"http.status=200 ms=1.5", b'ms="2e3"'])
    assert texts_of(batch, "http.status") == ["200", None]
    assert batch.column("ms").numbers.tolist() == [1.5, 2000]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('a=1 b="x y', 'a quote is not closed, at "b=\\"x y"'),
        ('a="x\\"', "not closed"),
        ('a="x"y b=1', "no space follows"),
        ('a=x"y z"', "not quoted"),
        ("a=1 =2", "no key"),
        ('a=1 "b"=2', "a key holds a quote"),
        ("goroutine 1 [running]:", "no key=value"),
        ("", "no key=value"),
        ('{"a": "b=1"}', '"json"'),
    ],
)
def test_a_malformed_line_is_rejected_with_its_cause(line, cause):
    (rejection,) = make_batch(PIPELINE, [line.encode(), b"a=1"]).rejected
    assert cause in rejection.reason


@pytest.mark.parametrize(
    ("line", "found"),
    [
        ('time=2024-01-01T00:00:00Z level=INFO msg="a, b" cached', True),
        ("at=info sample#load=0.1 a.b=", True),
        ("Jan  1 00:00:01 gw kernel: IN=eth0 OUT= SRC=192.0.2.1 DST=192.0.2.2 LEN=40 TTL=9", True),
        ("Jan  1 00:00:01 gw sshd[7]: failure; uid=0 euid=0", False),
        ('<34>1 2003-10-11T22:14:15Z host app - ID47 [x@1 a="3" b="4"]', False),
        ("x=1 and y=2 are the roots of it", False),
        ("1,/a?b=1,x y=2", False),
        ("a=1,b=2", False),
        ("a=1; b=2; c=3", False),
        ("PATH=/bin", False),
        ("", False),
    ],
)
def test_only_lines_made_of_pairs_are_taken_for_logfmt(line, found):
    assert is_logfmt(line.encode()) == found
