"""Rows as CSV and as text, and their JSON Schema."""

import csv
import io
import json

import pytest
from jsonschema import Draft202012Validator

from streamgauge.cli.figures import margin, number
from streamgauge.cli.row_csv import csv_cell
from tests.cli.in_process import invoke
from tests.cli.visits import TABLE, printed_rows, visits
from tests.events.saving import json_lines
from tests.results.tables.simulation import MINUTE, MONDAY, table_text
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text

BY_SITE = table_text('every = "1m"\nby = "site"')


@pytest.fixture
def scan_of(saved):
    def arguments(body, events):
        path = saved(pipeline_text(body, input=EPOCH_MS_TIME), "p.toml")
        return "scan", path, saved(json_lines(events)), "--table", "t"

    return arguments


def cells_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_csv_has_the_values_of_the_json_rows(scan_of):
    call = (*scan_of(TABLE, visits(200)), "--exact")
    rows, lines = printed_rows(*call), cells_of(invoke(*call, "--csv").stdout)
    assert any(row["geo_city"] is None and (row["least"] or 0) < 0 for row in rows)
    for row, line in zip(rows, lines, strict=True):
        assert list(line) == list(row)
        for name, value in row.items():
            if value is None or isinstance(value, str):
                assert line[name] == (value or "")
            else:
                assert json.loads(line[name]) == value


@pytest.mark.parametrize(
    "text",
    ["=1+1", "+49", "-A1", "-5+A1", "-5\n", "@SUM(A1)", "\tx", "\rx", "  =1", "\n=1", "\uff1d1"],
)
def test_a_text_that_a_spreadsheet_would_run_is_neutralised(text):
    assert list(csv.reader([csv_cell(text)])) == [[f"'{text}"]]


def test_numbers_stay_numbers_and_null_differs_from_an_empty_text():
    values = (-5, -0.25, "-5", "a-b", None, "")
    assert list(map(csv_cell, values)) == ["-5", "-0.25", "-5", "a-b", "", '""']


def test_csv_is_utf8_in_any_locale(scan_of, streamgauge):
    sites = ['a,"b"\nc', "=cmd", "東京"]
    call = scan_of(BY_SITE, [{"t": MONDAY, "site": site} for site in sites])
    env = {"LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    lines = cells_of(streamgauge.run(*call, "--csv", env=env).stdout)
    assert [line["site"] for line in lines] == ["'=cmd", 'a,"b"\nc', "東京"]


def test_users_text_stays_text_and_keeps_its_columns_in_line(scan_of):
    sites = ["\x1b[2J\n", "[bold]x", "東京"]
    printed = invoke(*scan_of(BY_SITE, [{"t": MONDAY, "site": site} for site in sites])).stdout
    assert printed.splitlines()[2:] == [
        "2015-09-07T00:00Z   [bold]x     1",
        "2015-09-07T00:00Z   \\x1b[2J\\n   1",
        "2015-09-07T00:00Z   東京        1",
    ]


def test_the_heading_is_repeated_only_where_a_column_grows(scan_of):
    events = [{"t": MONDAY + n * MINUTE, "site": "a" * (1 + 9 * (n > 2_500))} for n in range(4_000)]
    lines = invoke(*scan_of(BY_SITE, events)).stdout.splitlines()
    assert sum(line.startswith("period_start") for line in lines) == 2
    assert sum(line.startswith("2015") for line in lines) == 4_000


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ((5, 5, 5), ""),
        ((None, None, None), ""),
        ((7278.4, 7175, 7383), "±105"),
        ((0.5, 0.4876, 0.51), "±0.013"),
        ((2, None, None), "±?"),
    ],
)
def test_a_margin_reaches_both_bounds(figures, shown):
    assert margin(*figures) == shown


def test_an_amount_of_money_keeps_its_cents():
    amounts = [1341.3, -100.16, sum([0.1] * 1001), 1340.9999999999998, 24.5, 2862.7524, 100.163]
    assert " ".join(map(number, amounts)) == "1,341.30 -100.16 100.10 1,341 24.5 2,863 100.2"


@pytest.mark.parametrize("options", ["", "--by geo.city --every 1d", "--total --every all"])
def test_real_rows_meet_the_schema_and_altered_ones_do_not(scan_of, options):
    call = scan_of(TABLE, visits(300))
    schema = json.loads(invoke("table", call[1], "t", "--schema", *options.split()).stdout)
    assert printed_rows("table", call[1], "t", "--schema", *options.split()) == [schema]
    Draft202012Validator.check_schema(schema)
    validator = Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)
    rows = printed_rows(*call, *options.split())
    assert list(schema["properties"]) == list(rows[0])
    for row in rows:
        validator.validate(row)
    for change in ({"n": 1.5}, {"n": None}, {"users_lower": "1"}, {"leading": [{}]}, {"more": 1}):
        assert not validator.is_valid(rows[0] | change)
