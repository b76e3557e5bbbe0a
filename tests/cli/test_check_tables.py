"""What `streamgauge check` shows of tables."""

import random

import pytest

from tests.cli.in_process import invoke
from tests.cli.visits import printed_rows
from tests.events.saving import json_lines
from tests.results.tables.simulation import COUNT, MINUTE, MONDAY, table_text
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text

PLAIN = f"""{COUNT}
total = {{ kind = "sum", field = "size" }}
spread = {{ kind = "stddev", field = "size" }}
latest = {{ kind = "last", field = "size" }}
"""
SKETCHED = """
users = { kind = "distinct", field = "user" }
p50 = { kind = "quantile", field = "size" }
p99 = { kind = "quantile", field = "size", q = 0.99 }
ratio = { formula = "p99 / p50" }
"""
OF_VALUES = """
leading = { kind = "top", field = "user" }
again = { kind = "repeats", field = "user" }
skew = { kind = "moment", field = "user" }
"""


def forecasts(path):
    return {one["name"]: one for one in printed_rows("check", path)}


def test_columns_that_share_a_sketch_are_counted_once(saved):
    both = forecasts(saved(pipeline_text(table_text(columns=SKETCHED)), "both.toml"))
    assert (both["t.p99"]["bytes"], both["t.p99"]["method"]) == (0, "shares the sketch of p50")
    assert both["t.p99"]["error"] == both["t.p50"]["error"] == "±2%, certain"
    path = saved(pipeline_text(table_text(columns=SKETCHED.partition("p99 =")[0])), "one.toml")
    assert forecasts(path)["t"] == both["t"]
    assert "1,441 periods of 1m" in invoke("check", path).stdout


@pytest.mark.parametrize("columns", [COUNT, PLAIN, SKETCHED, OF_VALUES], ids=range(4))
@pytest.mark.parametrize(("periods", "each"), [(5_000, 1), (400, 100), (12, 4_100)])
def test_real_pieces_take_no_more_redis_than_forecast(rig, columns, periods, each):
    rng = random.Random(1)
    rig.create(1, body=table_text('every = "1m"\nby = "site"', columns), input=EPOCH_MS_TIME)
    rig.send_values(
        {
            "t": MONDAY + n // each * MINUTE,
            "site": "shop.example",
            "user": rng.randbytes(10 if each == 100 else 30).hex(),
            "size": 10 ** rng.uniform(0, 6),
        }
        for n in range(periods * each)
    )
    rig.catch_up()
    index = rig.checkpoints.piece_index(rig.tp())
    refs = index.read(1, rig.head().manifest().pieces).refs
    keys = [key for ref in refs for key in index.chunk_keys(ref)]
    keys += rig.redis.keys(f"streamgauge:{{{rig.name}*:pieces")
    cells = sum(index.piece(ref).summary["cells"].sum() for ref in refs)
    real = sum(rig.redis.memory_usage(key, samples=0) for key in keys) / cells
    forecast = forecasts(rig.path)["t"]
    most, sampled = (forecast[name] / forecast["periods"] for name in ("bytes", "sample_bytes"))
    print(f"bytes a period: {real:.0f} real, {sampled:.0f} sampled, {most:.0f} at most")
    assert real <= most
    assert each != forecast["sample_events"] or 0.8 * real <= sampled <= 2 * real + 100


def test_a_tables_expressions_are_tried_on_a_file(saved):
    columns = 'big = { kind = "sum", field = "double", where = "size > 1" }'
    body = '[fields]\ndouble = "size * 2"\n' + table_text('every = "1m"\nwhere = "ok"', columns)
    events = [{"size": 1, "ok": True}, {"size": 4, "ok": False}]
    files = saved(pipeline_text(body), "p.toml"), saved(json_lines(events))
    shown = [(one["key"], *one["values"]) for one in printed_rows("check", *files) if "key" in one]
    assert sorted(shown) == [
        *(("fields.double", "2"), ("fields.double", "8")),
        *(("tables.t.columns.big.where", "false"), ("tables.t.columns.big.where", "true")),
        *(("tables.t.where", "false"), ("tables.t.where", "true")),
    ]
    assert "tables.t.columns.big.where" in invoke("check", *files).stdout
