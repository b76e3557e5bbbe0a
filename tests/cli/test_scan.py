"""`streamgauge scan`."""

import gzip
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from streamgauge.cli import scan
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.results.results import NO_EVENT_TIME
from tests.cli.purchases import EVENTS, QUERIES
from tests.events.layouts import CONSOLE, KCAT, lines
from tests.events.saving import json_lines, table


def test_scan_reads_standard_input_and_prints_only_snapshots(streamgauge, pipeline_file):
    text = json_lines(EVENTS[:2]) + "\n\x1b[31m{\n" + json_lines([{"at": "\x1b[2J"}, EVENTS[2]])
    done = streamgauge.run(
        *("scan", pipeline_file(), "--json", "--exact", "--partitions", 2),
        stdin=gzip.compress(text.encode()),
        env={"LC_ALL": "C", "TZ": "Asia/Tokyo"},
    )
    first, *others = done.json_lines()
    assert (first["estimate"], first["exact"], first["read"]) == (3, 3, 5)
    assert first["as_of"] == "2024-03-01T10:00:02.000Z"
    assert len(others) == 4
    assert "standard input:4: rejected: not a JSON object" in done.stderr
    assert "standard input:5: rejected: the time field" in done.stderr
    assert "2 of 5 records rejected" in done.stderr
    assert "\x1b" not in done.stderr


def test_scan_shows_progress_on_a_terminal(pipeline_file, saved):
    controller, terminal = pty.openpty()
    command = [sys.executable, "-m", "streamgauge", "scan", pipeline_file(), saved(table(EVENTS))]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.PIPE, env=environment) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(controller, "rb", 0) as stream:
            while more := stream.read(4096):
                shown += more
        assert b"3,000" in run.stdout.read()
    assert b"scanning" in shown


@pytest.mark.parametrize("content", ["", '{}}\n{"a": }\n', "at,user\n"])
def test_scan_fails_if_nothing_could_be_read(content, pipeline_file, saved):
    with pytest.raises(StreamgaugeError, match="no event could be read") as raised:
        scan.command(pipeline_file(), [saved(content)])
    assert raised.value.exit_status == 1


def test_scan_names_the_field_that_a_misspelt_time_meant(pipeline_file, saved, capsys):
    with pytest.raises(StreamgaugeError, match="3,000 rejected"):
        scan.command(pipeline_file('time = "att"'), [saved(table(EVENTS))])
    layout, *errors = capsys.readouterr().err.splitlines()
    assert layout.endswith('events: read as a table, delimiter ",", header on line 1, UTF-8')
    assert len(errors) == 20
    assert errors[0].endswith('"att" is missing; did you mean "at"?')


@pytest.mark.parametrize("as_json", [False, True])
def test_scan_names_a_misspelt_field_even_with_no_snapshot(as_json, pipeline_file, saved, capsys):
    path = pipeline_file(queries=QUERIES.replace('"user", by', '"usr", by'))
    scan.command(path, [saved(json_lines(EVENTS))], as_json=as_json)
    assert 'no event has the field "usr"; did you mean "user"?' in capsys.readouterr().err


def test_scan_warns_of_times_that_are_all_in_1970(pipeline_file, saved, capsys):
    scan.command(pipeline_file(), [saved("at,user,shop\n45352.5,u,a\n")])
    assert "every time is in 1970" in capsys.readouterr().err


def test_scan_refuses_a_query_that_its_partitions_would_make_wrong(pipeline_file, saved):
    path = pipeline_file(queries='\n[queries.last]\nkind = "count"\nwindow = 10')
    with pytest.raises(UsageError, match="one order of all events"):
        scan.command(path, [saved(table(EVENTS))], partitions=2)


@pytest.mark.parametrize(
    ("pattern", "dated"), [(CONSOLE, True), (KCAT, True), ("trace:t{n}\tk{n}\t{value}", False)]
)
def test_a_dump_gives_keys_headers_and_its_own_times(pattern, dated, pipeline_file, saved, capsys):
    columns = """
        [tables.t]
        every = "1s"
        by = ["$key", "$headers.trace"]
        columns.n = { kind = "count" }
    """
    scan.command(pipeline_file("", columns), [saved(lines(pattern))], table="t", as_json=True)
    printed = capsys.readouterr()
    rows = list(map(json.loads, printed.out.splitlines()))
    assert [(row["key"], row["headers_trace"]) for row in rows] == [
        (f"k{n}", f"t{n}") for n in "012"
    ]
    times = [f"2023-11-14T22:13:2{n}" for n in "012"]
    assert ([row["period_start"][:19] for row in rows] == times) == dated
    assert (NO_EVENT_TIME.message in printed.err) != dated
