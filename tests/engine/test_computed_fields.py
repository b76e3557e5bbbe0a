"""Computed fields and `where` in SQL, wherever a field can stand."""

import pytest

from streamgauge.engine.definitions import ChangedPipelineError
from tests.engine.driving import by_group, codes, merged_of, only, restored, state_of
from tests.events.making import make_batch
from tests.events.reading import scanned
from tests.expressions.computing import pipeline_with

SALES = [
    {"shop": "A", "price": 2, "quantity": 3},
    {"shop": "a", "price": "1.5", "quantity": 2},
    {"shop": "b", "price": 10, "quantity": 1},
    {"shop": "b", "quantity": 1},
]
FIELDS = {"revenue": "price * quantity", "shop": "lower(shop)", "doubled": "revenue * 2"}
SUM = 'q = { kind = "sum", field = "doubled", where = "quantity > 0" }'


def test_a_computed_field_is_a_value_a_group_a_weight_and_a_condition():
    queries = """
        q = { kind = "sum", field = "revenue", by = "shop" }
        top = { kind = "top", field = "shop", weight = "doubled" }
        table = { kind = "count", where = { revenue = { ge = 6 }, shop = "a" } }
        sql = { kind = "count", where = "revenue >= 6 OR price IS NULL" }
    """
    merged = merged_of(pipeline_with(FIELDS, queries), SALES)
    assert {by: one.estimate for by, one in by_group(merged).items()} == {("a",): 9, ("b",): 10}
    assert [(one.item, one.estimate) for one in only(merged, "top").items] == [("b", 20), ("a", 18)]
    assert (only(merged, "table").estimate, only(merged, "sql").estimate) == (1, 3)
    assert [merged.warnings(name) for name in merged.pipeline.queries] == [()] * 4


def test_a_time_may_be_computed_and_an_event_without_one_is_rejected_with_the_cause():
    fields = {"time": "date || ' ' || clock", "at": "hour(time)"}
    pipeline = pipeline_with(fields, input='time = "time"\ntimezone = "+02:00"')
    events = [
        {"date": "2024-01-01", "clock": "01:00:00", "time": 0},
        {"date": "2024-01-01", "clok": 1},
    ]
    batch = make_batch(pipeline, events)
    assert (batch.times[0], batch.column("at").numbers[0]) == (1704063600_000, 23)
    assert batch.rejected == [
        (1, 'the time field "time" is missing, because "clock" is; did you mean "clok"?')
    ]
    pipeline = pipeline_with({"time": "to_timestamp(us / 1e6)"}, input='time = "time"')
    batch = make_batch(pipeline, [{"us": 1_500_000}, {"us": "soon"}])
    assert batch.times[0] == 1500
    assert batch.rejected[0].reason.endswith('because the field "us" is not a number')


def test_a_failure_is_counted_once_and_warns_the_queries_that_depend_on_it():
    queries = f'{SUM}\nother = {{ kind = "distinct", field = "shop" }}'
    bad = [{"price": "free", "quantity": 1}, {"price": 1, "quantity": "few"}]
    merged = merged_of(pipeline_with(FIELDS, queries), SALES + bad, bad[:1])
    assert [state.failures for state in merged.states] == [
        {"fields.revenue": 2, "queries.q.where": 1},
        {"fields.revenue": 1},
    ]
    assert (only(merged).estimate, codes(only(merged, "other"))) == (38, [])
    assert sorted(warning.message.partition(";")[0] for warning in only(merged).warnings) == [
        "fields.revenue failed on some events, which lack this field: "
        'the field "price" is not a number',
        "queries.q.where failed on some events, which do not meet it: "
        'the field "quantity" is not a number',
    ]


def test_an_expression_that_fails_on_every_event_warns():
    merged = merged_of(
        pipeline_with({"x": "price / 0"}, 'q = { kind = "sum", field = "x" }'), SALES[:3]
    )
    assert (codes(only(merged)), merged.states[0].failures) == (
        ["expression_failed"],
        {"fields.x": 3},
    )
    assert "a divisor is zero" in only(merged).warnings[0].message


def test_failures_survive_a_checkpoint_and_end_with_their_expression():
    state = state_of(pipeline_with(FIELDS, SUM), [{"price": "free", "quantity": 1}])
    stored = state.checkpoint(full=True)
    assert restored(state.pipeline, stored).failures == {"fields.revenue": 1}
    mended = FIELDS | {"revenue": "try(price * quantity)"}
    assert restored(pipeline_with(mended, SUM.replace("q =", "r =")), stored).failures == {}


@pytest.mark.parametrize(
    ("query", "meant"), [('by = "revenu"', "revenue"), ('where = "prise > 1"', "price")]
)
def test_a_misspelt_field_warns_with_the_one_that_was_meant(query, meant):
    merged = merged_of(pipeline_with(FIELDS, f'q = {{ kind = "count", {query} }}'), SALES)
    assert merged.warnings("q")[0].message.endswith(f'did you mean "{meant}"?')


@pytest.mark.parametrize("path", ["price * quantity", "price*quantity", "lower(shop)", "price / 2"])
def test_an_expression_in_place_of_a_field_is_pointed_to_fields(path):
    merged = merged_of(pipeline_with({}, f'q = {{ kind = "sum", field = "{path}" }}'), SALES)
    assert "an expression goes under [fields]" in merged.warnings("q")[0].message


FIRST_SEEN = '\n[[filters]]\nname = "f"\nkind = "first_seen"\nfield = "shop"\ncapacity = 10'


@pytest.mark.parametrize(
    ("edit", "queries", "input", "named"),
    [
        ({"revenue": "price"}, SUM, "", "fields.revenue is not what it was"),
        ({"quantity": "1"}, SUM, "", "fields.quantity is not what it was"),
        ({"shop": "upper(shop)"}, SUM + FIRST_SEEN, "", "fields.shop is not what it was"),
        ({"shop": "upper(shop)"}, SUM, 'partition_by = "shop"', "fields.shop is not what it was"),
        (
            {"doubled": "1"},
            'q = { kind = "count", window = "1h" }',
            'time = "doubled"',
            "fields.doubled",
        ),
    ],
)
def test_an_edit_to_an_expression_in_use_is_noticed(edit, queries, input, named):
    stored = state_of(pipeline_with(FIELDS, queries, input), SALES).checkpoint(full=True)
    edited = edit | FIELDS | edit if "quantity" in edit else FIELDS | edit
    with pytest.raises(ChangedPipelineError, match=named) as raised:
        restored(pipeline_with(edited, queries, input), stored)
    assert not any(text in str(raised.value) for text in FIELDS.values())


def test_an_edit_to_where_is_noticed_but_none_to_layout_or_to_an_unused_field():
    stored = state_of(pipeline_with(FIELDS, SUM), SALES).checkpoint(full=True)
    with pytest.raises(ChangedPipelineError, match=r"queries\.q\.where is not what it was"):
        restored(pipeline_with(FIELDS, SUM.replace("> 0", "> 1")), stored)
    edited = FIELDS | {"revenue": " price -- net\n *  quantity", "shop": "shop", "new": "1"}
    assert restored(pipeline_with(edited, SUM.replace(" > ", "  >  ")), stored).counts.read == 4


@pytest.mark.parametrize(
    ("where", "values", "warns"),
    [
        ('{ status = "5xx" }', [500, 200], True),
        ('{ status = "5xx" }', ["500", "200", None], True),
        ('{ status = { in = ["4xx", "5xx"] } }', [500], True),
        ('{ status = "9.90" }', [9.9], True),
        ('{ status = "yes" }', [True, False], True),
        ('{ status = "True" }', [True], True),
        ("\"status = '5xx'\"", [500], True),
        ("\"status IN ('4xx', '5xx')\"", [500], True),
        ('{ status = "5xx" }', [500] * 20 + ["4xx"], False),
        ('{ status = "2.0" }', ["1", "2.0"], False),
        ('{ status = "500" }', [200], False),
        ('{ status = "true" }', [False], False),
        ('{ status = { in = [500, "none"] } }', [200], False),
        ('{ status = { ne = "-" } }', [200], False),
    ],
)
def test_a_text_that_no_value_could_match_warns(where, values, warns):
    pipeline = pipeline_with({}, f'q = {{ kind = "count", where = {where} }}')
    merged = merged_of(pipeline, [{"status": value} for value in values])
    assert codes(only(merged)) == ["no_possible_match"] * warns


def test_a_tables_header_and_decimal_commas_are_found_through_expressions(saved):
    path = saved("Sales of May\n\nShop;Price;Quantity\na;1,5;2\nb;2,25;4\n", "sales.csv")
    assert scanned(pipeline_with(FIELDS, SUM), path, partitions=2)["q"].estimate == 24
