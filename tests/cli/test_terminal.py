"""What a terminal would obey is escaped in JSON."""

import json

import pytest

from tests.cli.in_process import invoke

CONTROLS = "\x1b\x7f\x85\x9b\u061c\u200f\u2028\u2029\u202e\u2066"
QUERIES = """
[queries.top]
kind = "top"
field = "a"
[queries.each]
kind = "count"
by = "a"
alert = { above = 0 }
[tables.days]
every = "1d"
by = "a"
columns.n = { kind = "count" }
"""


@pytest.mark.parametrize("flags", [(), ("--table", "days"), ("--alerts",)])
def test_json_escapes_controls_and_keeps_the_value(saved, pipeline_file, flags):
    value = f"é\\{CONTROLS}"
    file = saved(json.dumps({"a": value, "at": "2020-01-01"}, ensure_ascii=False))
    printed = invoke("scan", pipeline_file(queries=QUERIES), file, "--json", *flags).stdout
    assert not set(printed) & set(CONTROLS)
    assert "é" in printed
    assert all(json.dumps(value) in json.dumps(json.loads(line)) for line in printed.splitlines())
