"""`streamgauge check`."""

import json

import pytest

from streamgauge.errors import UsageError
from tests.cli.in_process import invoke
from tests.engine.filters.driving import write_pipeline
from tests.rig.pipelines import pipeline_text

ALLOW = 'kind = "allow"\n'


def forecasts(path):
    lines = invoke("check", path, "--json").stdout.splitlines()
    return {found["name"]: found for found in map(json.loads, lines)}


def test_check_shows_memory_and_error_of_each_filter_and_query(tmp_path):
    path = write_pipeline(tmp_path, ALLOW + "bits = 8000", range(1_000))
    found = forecasts(path)
    assert (found["f"]["bytes"], found["f"]["error"]) == (1_000, "false positives 0.022")
    assert found["n"]["bytes"] > 0
    assert "exact" in found["n"]["error"]
    assert "1,000 keys, 8,000 bits, 6 hashes" in invoke("check", path).stdout


def test_check_sizes_a_billion_keys_without_allocating_them(tmp_path):
    settings = ALLOW + "capacity = 1e9\nbits = 8e9"
    found = forecasts(write_pipeline(tmp_path, settings))["f"]
    assert (found["bytes"], found["error"]) == (10**9, "false positives 0.022")


def test_check_notes_what_needs_one_partition_and_refuses_it_for_more(tmp_path):
    path = write_pipeline(tmp_path, 'kind = "first_seen"\ncapacity = 1000')
    assert 'set input.partition_by = "id"' in invoke("check", path).stderr
    with pytest.raises(UsageError, match=r"pipeline\.toml: filters\.f: first_seen needs"):
        invoke("check", path, "--partitions", 2)


def test_a_missing_key_file_ends_check_with_one_line_and_status_2(tmp_path, streamgauge):
    path = write_pipeline(tmp_path, ALLOW + 'keys = "absent.txt"')
    stderr = streamgauge.run("check", path, status=2).stderr
    assert "absent.txt" in stderr
    assert stderr.count("\n") == 1


def test_check_shows_each_expression_on_the_first_events_and_on_the_first_that_fails(saved):
    body = """
        [fields]
        revenue = "price * quantity"
        unused = "upper(tags[*])"
        [queries]
        q = { kind = "sum", field = "revenue", where = "quantity > 1" }
    """
    events = [{"price": 2, "quantity": n, "tags": ["a", "\x1b[2J"]} for n in range(8)]
    events[6]["price"] = "free"
    files = (saved(pipeline_text(body), "p.toml"), saved("\n".join(map(json.dumps, events))))
    lines = map(json.loads, invoke("check", *files, "--json").stdout.splitlines())
    shown = {(one["key"], one["line"]): one for one in lines if "line" in one}
    revenues = {
        line: one["values"] for (key, line), one in shown.items() if key == "fields.revenue"
    }
    assert revenues == {1: ["0"], 2: ["2"], 3: ["4"], 4: ["6"], 5: ["8"], 7: [None]}
    assert shown["fields.revenue", 7]["failure"] == 'the field "price" is not a number'
    assert shown["fields.unused", 1]["values"] == ["A", "\x1b[2J"]
    assert shown["queries.q.where", 3]["values"] == ["true"]

    result = invoke("check", *files)
    assert "price as a number, quantity as a number" in result.stdout
    assert "\x1b" not in result.stdout
    assert "fields.revenue fails on 1 of the first 8 events" in result.stderr
