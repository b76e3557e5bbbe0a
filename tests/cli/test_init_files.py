"""`init` recognises each kind of file, and `scan` runs what it drafts."""

import json
import tomllib

import pytest

from tests.cli.in_process import invoke
from tests.events.layouts import LAYOUTS, LOGS, VISITS, lines
from tests.events.saving import parquet

REQUEST = '192.0.2.1 - - [07/Dec/2016:11:05:0{n} +0100] "GET {page} HTTP/1.1" 200 {size}'
PREFIXES = ("example.com:443", "2016-12-07T10:05:07.1Z stdout F", '"10.0.0.1, 10.0.0.2"')


@pytest.fixture
def drafted(saved, tmp_path):
    """Call with a file of three events, for the draft and the snapshots."""

    def draft(content):
        file, output = saved(content), tmp_path / "first.toml"
        assert ": read as " in invoke("init", file, "-o", output).stderr
        done = invoke("scan", output, file, "--json")
        answers = {one["query"]: one for one in map(json.loads, done.stdout.splitlines())}
        assert answers["events"]["estimate"] == 3
        assert "warning" not in done.stderr
        assert not [one for one in answers.values() if one["warnings"]]
        return tomllib.loads(output.read_text("utf-8")), answers

    return draft


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gets_its_format(layout, drafted):
    format, text = LAYOUTS[layout]
    pipeline, answers = drafted(text)
    assert pipeline["input"].get("format", "json") == format
    assert pipeline["input"].get("array") == ("Records" if layout == "wrappers" else None)
    assert (pipeline["queries"]["different"]["field"], answers["different"]["estimate"]) == (
        "user",
        2,
    )
    if "from" in layout or layout in ("zeek", "iis", "cloudfront"):
        assert "over_time" in pipeline["tables"]
        assert answers["events"]["as_of"].startswith("2023-11-14T22:13:2")


def test_parquet_is_drafted_on_its_columns(drafted):
    _, answers = drafted(parquet([{"user": user, "bytes": size} for user, _, size in VISITS]))
    assert (answers["different"]["estimate"], answers["average"]["estimate"]) == (2, 325)


@pytest.mark.parametrize("prefix", PREFIXES)
def test_an_access_log_with_a_prefix_is_one(prefix, drafted):
    pipeline, answers = drafted(lines(f"{prefix} {REQUEST}"))
    assert (pipeline["input"]["format"], pipeline["input"]["time"]) == ("access_log", "time")
    assert (pipeline["queries"]["different"]["field"], answers["different"]["estimate"]) == (
        "client",
        1,
    )


@pytest.mark.parametrize("log", LOGS)
def test_other_logs_are_text(log, drafted):
    assert drafted(LOGS[log])[0]["input"]["format"] == "text"


@pytest.mark.parametrize(
    ("between", "mark"), [(" ", "NA"), ("   ", "-"), (",", "n/a"), ("\t", "\\N")]
)
def test_spaces_and_marks_for_no_number_are_drafted(between, mark, drafted):
    pipeline, answers = drafted(f"user|amount\na|1.5\nb|{mark}\na|3\n".replace("|", between))
    assert pipeline["input"].get("delimiter") == (" " if " " in between else None)
    assert (pipeline["input"]["missing"], answers["average"]["estimate"]) == ([mark], 2.25)


def test_na_among_words_is_a_value(drafted):
    assert "missing" not in drafted("country,n\nNA,1\nDE,2\nFR,3\n")[0]["input"]


def test_herokus_lines_are_logfmt_at_the_time_of_their_prefix(drafted):
    line = '2016-12-07T11:05:0{0}.5+01:00 heroku[router]: at=info path="/a" bytes={0}\n'
    pipeline, answers = drafted("".join(map(line.format, (1, 2, 3))))
    assert (pipeline["input"]["format"], answers["average"]["estimate"]) == ("logfmt", 2)
    assert answers["events"]["as_of"].startswith("2016-12-07T10:05:0")


@pytest.mark.parametrize(
    ("text", "decimal"),
    [
        ("user;amount\na;1,5\nb;NA\nc;1.234,5\n", ","),
        ('user,amount\na,"1,5"\nb,"1 234,5"\nc,\n', ","),
        ('user,amount\na,1.5\nb,"1,234.5"\nc,\n', None),
        ('user,amount,x,y\na,1.5,"1,2","3,4"\nb,1234.5,,\nc,,,\n', None),
    ],
)
def test_numbers_as_spreadsheets_write_them_are_drafted_as_numbers(text, decimal, drafted):
    pipeline, answers = drafted(text)
    assert (pipeline["input"].get("decimal"), answers["average"]["estimate"]) == (decimal, 618)


@pytest.mark.parametrize(
    ("event", "time"),
    [
        ('{"day":"2023-11-14","at":N}', "at"),
        ('{"birth_date":"1990-01-01","user":"N"}', None),
        ('{"hired":"2020-01-01T00:00:00Z","__op":"u","__source_ts_ms":N}', "__source_ts_ms"),
        ('{"after":{"hired":"2020-01-01T00:00:00Z"},"op":"u","ts_ms":N}', "ts_ms"),
    ],
)
def test_the_time_that_is_drafted_is_the_events_own(event, time, drafted):
    text = "".join(event.replace("N", f"170000000{n}000") + "\n" for n in (2, 1, 3))
    assert drafted(text)[0]["input"].get("time") == time


def test_cloudwatchs_log_events_are_taken_out_of_their_wrappers(drafted):
    wrapper = '{"logGroup":"g","logEvents":[{"message":"a"}]}'
    assert drafted(3 * wrapper)[0]["input"]["array"] == "logEvents"
