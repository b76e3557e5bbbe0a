"""Debezium's change events, through `init` and `scan`."""

import json
import tomllib

import pytest

from tests.cli.in_process import invoke
from tests.events.connect_records import enveloped, order_changes

CHANGES = b"\n".join(order_changes(200))
KEPT = [n for n in range(200) if n % 10 != 9]
TOTAL = """
[queries.total]
kind = "sum"
field = "{0}"
[tables.days]
every = "1d"
columns.total = {{ kind = "sum", field = "{0}" }}
"""


def printed(*call):
    return [json.loads(line) for line in invoke(*call, "--json").stdout.splitlines()]


def test_init_drafts_on_the_new_row_at_the_time_of_the_change(saved, tmp_path):
    file, draft = saved(CHANGES, "orders.jsonl"), tmp_path / "first.toml"
    invoke("init", file, "-o", draft)
    pipeline = tomllib.loads(draft.read_text("utf-8"))
    assert (pipeline["input"]["format"], pipeline["input"]["time"]) == (
        "connect_json",
        "source.ts_ms",
    )
    used = {one.get(key) for one in pipeline["queries"].values() for key in ("field", "by")}
    assert used == {None, "after.customer", "after.country", "after.price"}
    assert not [one for one in printed("scan", draft, file) if one["warnings"]]


def test_decimals_are_summed_and_dates_are_days(saved, pipeline_file):
    settings = 'format = "connect_json"\ntime = "after.day"'
    pipeline = pipeline_file(settings, TOTAL.format("after.price"))
    rows = printed("scan", pipeline, saved(CHANGES), "--table", "days")
    assert [(row["period_start"][:10], row["total"]) for row in rows] == [
        (f"2023-11-{14 + day}", sum(n + 0.25 for n in KEPT if n // 50 == day)) for day in range(4)
    ]


@pytest.mark.parametrize(
    ("records", "field", "warns"),
    [
        (CHANGES, "payload.after.price", True),
        (CHANGES, "after.price", True),
        (enveloped(None, {"n": 1}), "n", True),
        (enveloped("v1", {"n": 1}), "payload.n", False),
    ],
    ids=range(4),
)
def test_under_json_snapshots_and_rows_name_the_format(saved, pipeline_file, records, field, warns):
    call = ("scan", pipeline_file("", TOTAL.format(field)), saved(records))
    (snapshot,), (row,) = printed(*call), printed(*call, "--table", "days")
    assert any('"connect_json"' in one["message"] for one in snapshot["warnings"]) == warns
    assert ("connect_envelope" in row["row_warnings"]) == warns
