"""What a row holds, and reading rows on request."""

import pytest

from streamgauge.engine.partition import PartitionState
from streamgauge.errors import UsageError
from streamgauge.results.tables.options import RowOptions, final_reader
from streamgauge.results.tables.reading import TableReader
from tests.engine.driving import restored
from tests.events.making import make_batch
from tests.results.tables.group_by import columns_text
from tests.results.tables.simulation import (
    COUNT,
    HOUR,
    MINUTE,
    MONDAY,
    TableSimulation,
    table_pipeline,
    table_text,
)


def loaded(events, settings='every = "1m"', columns=COUNT, **more):
    simulation = TableSimulation(table_pipeline(settings, columns, **more))
    simulation.load([{"t": MONDAY, **event} for event in events])
    return simulation


def test_of_no_events_a_count_sum_or_distinct_is_0_and_the_others_are_null():
    (row,) = loaded([{}], columns=columns_text()).read()
    figures = {
        name: row[name] for name in table_pipeline(columns=columns_text()).tables["t"].columns
    }
    known = {name: value for name, value in figures.items() if value is not None}
    assert known == {"n": 1, "high": 0, "total": 0, "keys": 0, "share": 0}
    assert [type(known[name]) for name in ("high", "total")] == [int, float]


def test_an_estimate_that_is_cut_down_to_the_events_does_not_look_exact():
    events = [{"g": group, "k": f"{group}/{n}"} for group in range(200) for n in range(300)]
    columns = 'k = { kind = "distinct", field = "k", error = 0.1 }'
    rows = loaded(events, 'every = "1m"\nby = "g"', columns).read()
    assert sum(row["k"] == 300 for row in rows) > 50
    assert all(row["k_lower"] < row["k"] <= row["k_upper"] <= 300 for row in rows)


def test_there_is_a_row_only_where_an_event_met_the_tables_where():
    events = [{"g": "a", "x": 1}, {"g": "b", "x": 0}, {"x": 2}]
    rows = loaded(events, 'every = "1m"\nby = "g"\nwhere = "x > 0"').read()
    assert [(row["row_key"][20:], row["g"]) for row in rows] == [('/["a"]', "a"), ("/[null]", None)]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 + n * 2", (2001, 2001, 2001)),
        ("(1 + n) * 2", (2002, 2002, 2002)),
        ("n - 1 - 1", (998, 998, 998)),
        ("n / 5 / 2", (100, 100, 100)),
        ("-n * -.5e1 + +1", (5001, 5001, 5001)),
        ("n / (n - n)", (None, None, None)),
        ("1 / (1 / 0)", (None, None, None)),
        ("absent * 0", (None, None, None)),
        ("1e308 * n", (None, None, None)),
        ("1 / (p - p + 1)", (1, None, None)),
    ],
)
def test_a_formula_follows_the_rules_of_arithmetic_and_gives_null_for_no_number(formula, expected):
    columns = f"""{COUNT}
        absent = {{ kind = "mean", field = "y" }}
        p = {{ kind = "quantile", field = "x" }}
        f = {{ formula = "{formula}" }}"""
    (row,) = loaded([{"x": n} for n in range(1_000)], columns=columns).read()
    assert tuple(row.get(name, row["f"]) for name in ("f", "f_lower", "f_upper")) == expected


def test_a_formulas_bounds_follow_by_interval_arithmetic():
    columns = 'p = { kind = "quantile", field = "x" }\nf = { formula = "-(10 / p)" }'
    (row,) = loaded([{"x": n} for n in range(1_000)], columns=columns).read()
    assert row["p_lower"] < row["p_upper"]
    for end in ("", "_lower", "_upper"):
        assert row[f"f{end}"] == -(10 / row[f"p{end}"])


ORDERS = [
    {"user": "a", "items": [{"sku": "x", "price": 1}, {"sku": "y", "price": 20}]},
    {"user": "b", "items": [{"sku": "x", "price": 300}]},
    {"user": "c", "items": []},
]
OF_ORDERS = f"""{COUNT}
paid = {{ kind = "sum", field = "items[*].price" }}
skus = {{ kind = "distinct", field = "items[*].sku" }}
dear = {{ kind = "count", where = "items[*].price > 10" }}
final = {{ kind = "last", field = "items[*].price" }}
"""


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("", [(3, 321, 2, 2, 300)]),
        ('by = "user"', [(1, 21, 2, 1, 20), (1, 300, 1, 1, 300), (1, 0, 0, 0, None)]),
        ('by = "items[*].sku"', [(2, 301, 1, 1, 300), (1, 20, 1, 1, 20)]),
        ('where = { "items[*].sku" = "x" }', [(2, 301, 1, 2, 300)]),
    ],
)
def test_an_array_in_by_expands_every_column_and_any_other_only_its_own(settings, expected):
    rows = loaded(ORDERS, f'every = "1m"\n{settings}', OF_ORDERS).read()
    names = ("n", "paid", "skus", "dear", "final")
    assert [tuple(row[name] for name in names) for row in rows] == expected


def test_only_the_row_with_an_unusable_value_warns_of_it():
    events = [{"g": "a", "x": "many"}, {"g": "b", "x": 1}]
    rows = loaded(events, 'every = "1m"\nby = "g"', 's = { kind = "sum", field = "x" }').read()
    assert [row["row_warnings"] for row in rows] == ["unusable_values", ""]


def test_a_misspelt_field_and_a_failing_expression_warn_in_every_row():
    columns = (
        's = { kind = "sum", field = "byts" }\nn = { kind = "count", where = "1 / bytes > 0" }'
    )
    (row,) = loaded([{"bytes": 0}], columns=columns).read()
    assert row["row_warnings"] == "expression_failed,unknown_field"


def test_rows_warn_partial_for_the_time_before_a_table_was_added_and_while_it_was_removed():
    with_table = table_pipeline(more=table_text(name="other"))
    without = table_pipeline()
    state = PartitionState(without)
    for step, pipeline in enumerate([without, with_table, without, with_table]):
        state = restored(pipeline, state.checkpoint(full=True))
        times = (MONDAY + step * 150_000 + n for n in range(5_000, 150_000, 10_000))
        state.process(make_batch(pipeline, [{"t": time} for time in times]))
    simulation = TableSimulation(with_table)
    simulation.partitions[0].state = state
    assert [(row["n"], row["row_warnings"]) for row in simulation.read()] == [(6, "")] * 10
    rows = final_reader(
        simulation.results.table_source("other", simulation.wall), RowOptions()
    ).rows()
    assert [(row["n"], row["row_warnings"]) for row in rows] == [
        *((3, "partial"), (6, ""), (6, "partial")),
        *((3, "partial"), (6, ""), (6, "")),
    ]


@pytest.fixture(scope="module")
def day():
    """An event every ten minutes for each of four groups, in Berlin."""
    events = [
        {"t": MONDAY - 2 * HOUR + n * 10 * MINUTE, "geo": {"city": city}, "os": os}
        for n in range(144)
        for city in "ab"
        for os in "xy"
    ]
    return loaded(events, 'every = "1h"\nby = ["geo.city", "os"]\ntimezone = "Europe/Berlin"')


@pytest.mark.parametrize(
    ("options", "hours"),
    [
        ({"start": "2015-09-07T22:00"}, [22, 23]),
        ({"start": "2015-09-07T20:30Z"}, [22, 23]),
        ({"start": "2015-09-07T22:00:00 02:00"}, [22, 23]),
        ({"start": "2015-09-07 22:00"}, [22, 23]),
        ({"start": "90m"}, [22, 23]),
        ({"start": "2015-09-07", "end": "2015-09-07T02:00"}, [0, 1]),
        ({"end": "2015-09-07"}, []),
        ({"start": "2015-09-07T05:00", "end": "2015-09-07T13:00", "every": "6h"}, [0, 6, 12]),
    ],
)
def test_a_range_has_the_rows_whose_periods_overlap_it(day, options, hours):
    rows = day.read(total=True, **options)
    assert [int(row["period_start"][11:13]) for row in rows] == hours
    assert {row["n"] for row in rows} <= {144 if "every" in options else 24}


def test_groups_merge_into_those_of_some_fields_and_one_can_be_chosen(day):
    rows = day.read(every="1d", by=["geo_city"])
    assert [(row["row_key"], row["n"], "os" in row) for row in rows] == [
        ('2015-09-07T00:00:00+02:00/["a"]', 288, False),
        ('2015-09-07T00:00:00+02:00/["b"]', 288, False),
    ]
    assert day.read(every="1d", by=["geo.city"], group="b") == rows[1:]
    assert [row["n"] for row in day.read(every="all", group='["a","y"]')] == [144]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"every": "90m"}, "not made of whole periods"),
        ({"every": "7h"}, "divides 24h"),
        ({"by": ["city"]}, "grouped by geo.city, os"),
        ({"by": ["os"], "total": True}, "choose one"),
        ({"total": True, "group": "a"}, "no groups"),
        ({"group": "a"}, "JSON array of 2"),
        ({"start": "yesterday"}, "`from` cannot be"),
        ({"start": "1h", "end": "2h"}, "the range is empty"),
    ],
)
def test_a_wrong_request_is_refused_with_its_cause(day, options, cause):
    with pytest.raises(UsageError, match=cause):
        day.read(**options)


@pytest.mark.parametrize("options", [{}, {"every": "all"}, {"every": "6h", "by": ["os"]}])
@pytest.mark.parametrize("limit", [1, 4, 7])
def test_pages_give_each_row_once(day, options, limit):
    expected, found = day.read(**options), []
    source = day.results.table_source("t", day.wall)
    request = RowOptions(**options).request(day.pipeline.tables["t"], source.newest)
    while True:
        rows, cursor = TableReader(source, request, day.watermark.time).page(limit)
        assert rows
        found, request = found + rows, request._replace(after=cursor)
        if cursor is None:
            break
    assert found == expected


def test_too_many_rows_are_refused_before_any_is_made(day, monkeypatch):
    monkeypatch.setattr("streamgauge.results.tables.reading.MOST_ROWS", 95)
    assert len(day.read(start="2015-09-07T01:00")) == 92
    with pytest.raises(UsageError, match="over 95 rows"):
        final_reader(day.results.table_source("t", day.wall), RowOptions()).rows()


def test_a_roll_up_that_reaches_back_past_keep_warns():
    events = [{"t": MONDAY + n * MINUTE} for n in range(180)]
    simulation = loaded(events, 'every = "1m"\nkeep = "90m"')
    simulation.settle()
    rows = simulation.read(every="1h")
    assert [(row["n"], row["row_warnings"]) for row in rows] == [(31, "partial"), (60, "")]
