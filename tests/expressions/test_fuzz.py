"""Any text is either refused with its key, or evaluated without an error from DuckDB."""

import random

from streamgauge.errors import UsageError
from streamgauge.expressions.functions import FUNCTIONS
from streamgauge.expressions.logic import FORMS
from tests.engine.driving import fingerprint, merged_of, state_of
from tests.events.making import make_batch
from tests.expressions.computing import pipeline_with

ATOMS = [
    *("a", "b", "a.b", "a[1]", "a[*]", "a[*].b", "$key", "x", "0", "-1", "2.5", "1e30", "NULL"),
    *("true", "''", "'a'", "'day'", "'%Y'", "'{0}'", "[]", "[1, 2]", "['a']", "{'a': 1}", "*"),
    *("INTERVAL 1 DAY", "DATE '2024-01-01'", "lambda x: x", "lambda x, y: x", "x -> 1", "x'ff'"),
]
OPERATORS = "+ - * / // % || = < AND OR IN LIKE ~ ->> ^ & << IS :: , ."
TYPES = "INT VARCHAR DOUBLE DATE TIMESTAMP BOOLEAN INTERVAL JSON INT[] TEXT[] DECIMAL(3,1) TEXT[2]"
NAMES = [*FUNCTIONS, *FORMS, *FORMS, "list_transform", "list_filter"]
EVENTS = [{"a": a, "b": b} for a in (1, "a", [1, {"b": 2}], None, 1.7e9) for b in (0, "", True)]


def random_text(rng, depth):
    parts = [random_text(rng, depth - 1) if depth else "" for _ in range(3)]
    if not depth or rng.random() < 0.25:
        return rng.choice(ATOMS)
    return rng.choice(
        [
            f'"{rng.choice(NAMES)}"({", ".join(parts[: rng.choice([0, 1, 1, 2, 2, 3])])})',
            f"({parts[0]} {rng.choice(OPERATORS.split())} {parts[1]})",
            f"{rng.choice(['', 'TRY_'])}CAST({parts[0]} AS {rng.choice(TYPES.split())})",
            f"CASE WHEN {parts[0]} THEN {parts[1]} ELSE {parts[2]} END",
            f"({parts[0]})[{rng.choice(['', ':', '1:'])}{parts[1]}]",
            f"{rng.choice(['coalesce', 'greatest', 'len', 'list_filter'])}({parts[0]}, {parts[1]})",
        ]
    )


def test_any_text_is_refused_with_its_key_or_evaluates_without_an_error(errors):
    rng, accepted, raising = random.Random(5), 0, {}
    for _ in range(2500):
        text = random_text(rng, rng.choice([1, 1, 2]))
        try:
            pipeline = pipeline_with({"r": text})
        except UsageError as error:
            assert "fields.r: " in str(error), text
            continue
        column = make_batch(pipeline, EVENTS).columns.own("r")
        assert len(column.hashes) == len(column.numbers)
        accepted += 1
        if errors:
            raising[text] = errors.pop()
            errors.clear()
    assert (accepted > 500, raising) == (True, {})


AWKWARD = [
    *(2**60, -(2**63), 2**64, 10**400, 1e308, 5e-324, True, None, "", "NaN", "-inf", " 1 ", "1_0"),
    *("1e-99999999999999999999999", "0e999999999", "0" * 5000 + "1", "9" * 5000, "\u0661", "\0"),
    *("9007199254740993.5", "1e19", "\ud800", "[", "[1e999]", '["\\ud800"]', f"[{'9' * 5000}]"),
    *("[" * depth + "]" * depth for depth in (499, 501, 20_000)),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:60-23:59", "Feb 30 2024", "20240101"),
    *([], [[]], [None], [{}], {}, {"b": [1]}, [10**400, "x", [1], {"b": None}]),
]
USES = {
    "sum": "a + b",
    "time": "date_diff('second', a, b)",
    "truth": "a OR b",
    "text": "upper(a) || b",
    "list": "list_sum(a) + len(b)",
    "each": "a[*] * b",
    "gathered": "list_max(a[*].b)",
    "clock": "hour(a[*])",
}


def test_no_value_stops_a_partition_or_makes_its_state_depend_on_the_batches():
    queries = [f'{name} = {{ kind = "top", field = "{name}" }}' for name in USES]
    queries += [
        'q = { kind = "quantile", field = "a[*][*]", where."b[*]".in = ["x", true, 1] }',
        'r = { kind = "stddev", field = "each", by = ["a[*].b", "a[0]"], where = "b[*] > 0" }',
    ]
    pipeline = pipeline_with(USES, "\n".join(queries))
    events = [{"a": a, "b": b} for value in AWKWARD for a, b in ((value, 2**60), (2**60, value))]
    alone = state_of(pipeline, events, cuts=range(1, len(events)))
    assert fingerprint(alone) == fingerprint(state_of(pipeline, events))
    fallible = {f"fields.{name}" for name in USES if name != "text"} | {"queries.r.where"}
    assert (alone.counts.rejected, alone.failures.keys()) == (0, fallible)
    assert merged_of(pipeline, events).snapshots("q")
