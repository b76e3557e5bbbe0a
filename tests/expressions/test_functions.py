"""Every allowed function, on awkward values."""

import random
import re
from pathlib import Path

import pytest

from streamgauge.expressions.database import select
from streamgauge.expressions.functions import FUNCTIONS
from streamgauge.expressions.terms import Type
from tests.events.making import make_batch
from tests.expressions.computing import FAILED, outcomes, pipeline_with

NUMBERS = [0, 1, 2, -1, 3, 0.5, -2.5, 13, 400, 55296, 2**31 - 1, -(2**31), 1e12, 1e30, -1e308, None]
TEXTS = ["", "a", "é😀", "a,b", "%ff", "%ed%a0%80", "{", '{"a": [1]}', "[1]", "\0", "2024", None]
TIMES = ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "2024-03-31T01:30:00Z", "soon", None]
VALUES = {
    **dict.fromkeys("nil", NUMBERS),
    **dict.fromkeys("tj", TEXTS),
    **dict.fromkeys("sd", TIMES),
    "v": [0, 1, -5, 90, 3e6, -3e6, 1e12, None],
    "T": [[], ["a"], ["b", None, "a"], [[1], {"a": 1}], "a", None],
    "N": [[], [1], [2, None, -1.5], [1e308, 1e308], ["a"], None],
}
CASTS = {"t": "VARCHAR", "s": "TIMESTAMP", "d": "DATE", "T": "VARCHAR[]", "N": "DOUBLE[]"}
CONSTANTS = {
    "regexp|regex": ["(a)", "i"],
    "regexp_replace": ["(a)", "\\1", "g"],
    "date_?(part|diff|sub|trunc)": ["day"],
    "str[fp]time": ["%Y"],
    "timezone": ["Europe/Berlin"],
    "json|->>": ["$.a"],
    "like_escape": ["a%", "!"],
}
SIGNATURES = [(name, one) for name, signatures in FUNCTIONS.items() for one in signatures]
PAGE = Path(__file__).parents[2] / "docs" / "expressions.md"


def call_of(name, letters):
    matching = [texts for pattern, texts in CONSTANTS.items() if re.search(pattern, name)]
    constants, arguments = iter((matching or [["a", "b"]])[-1]), []
    for number, letter in enumerate(letters):
        if letter in "ck":
            arguments.append("1" if letter == "k" else f"'{next(constants)}'")
        elif letter == "v":
            arguments.append(f"to_days(a{number})")
        else:
            arguments.append(f"a{number}::{CASTS.get(letter, 'DOUBLE')}")
        if letter == "j":
            arguments[-1] = f"a{number}"
    return f'"{name}"({", ".join(arguments)})'


def test_no_function_raises_an_error_and_each_gives_some_value(errors):
    rng, silent, raising = random.Random(1), [], {}
    for name, signature in SIGNATURES:
        letters = signature.parameters.replace("+", signature.parameters[-2:-1])
        text = call_of(name, letters)
        pipeline = pipeline_with(
            {"x": f"epoch({text})" if signature.returns is Type.INTERVAL else text}
        )
        varying = [(f"a{n}", VALUES[at]) for n, at in enumerate(letters) if at in VALUES]
        events = [
            {key: rng.choice(values) for key, values in varying}
            for _ in range(400 * len(letters) or 1)
        ]
        if not set(outcomes(make_batch(pipeline, events), "x")) - {None, FAILED}:
            silent.append(text)
        if errors:
            raising[text] = errors.pop()
            errors.clear()
    assert (silent, raising) == ([], {})


def test_the_watch_for_errors_sees_one(errors):
    make_batch(pipeline_with({"x": "a * a * a"}), [{"a": 2**63}]).column("x")
    assert "Overflow" in errors[0]


@pytest.mark.parametrize(
    "type_", ["INTEGER", "UBIGINT", "DECIMAL(4, 1)", "BOOLEAN", *CASTS.values()]
)
def test_no_cast_raises_an_error(type_, errors):
    fields = {f"x{n}": f"CAST({it} AS {type_})" for n, it in enumerate(["a", "a || ''"])}
    if type_.endswith("[]"):
        fields["x1"] = f"CAST(string_split(a, ',') AS {type_})"
    events = [{"a": value} for value in (*NUMBERS, *TEXTS, *TIMES, *VALUES["T"], True, "inf")]
    batch = make_batch(pipeline_with(fields), events)
    assert all(set(outcomes(batch, name)) - {None, FAILED} for name in fields)
    assert errors == []


def test_duckdb_holds_every_allowed_function_to_depend_on_its_arguments_alone():
    # Those of times with a zone read the setting TimeZone, which is locked.
    (names,) = select(
        "SELECT function_name FROM duckdb_functions() WHERE stability <> 'CONSISTENT' AND "
        "NOT regexp_matches(parameter_types::VARCHAR, 'TIME ZONE|TIMESTAMPTZ') AND "
        "function_name <> 'timezone'"
    )
    unstable = set(names.tolist())
    assert {"now", "random"} <= unstable
    assert sorted(unstable & FUNCTIONS.keys()) == []


def test_the_manual_names_every_function_or_a_synonym():
    section = PAGE.read_text("utf-8").partition("## Functions")[2].partition("\n## ")[0]
    rows = "\n".join(line for line in section.splitlines() if line.startswith("|"))
    listed = set(re.findall(r"`([a-z][a-z0-9_]*)`", rows))
    forms = {
        "coalesce",
        "if",
        "nullif",
        "least",
        "greatest",
        "try",
        "list_transform",
        "list_filter",
    }
    assert listed - forms <= FUNCTIONS.keys()
    described = [FUNCTIONS[name] for name in listed - forms]
    assert [n for n in FUNCTIONS if n[0].isalpha() and FUNCTIONS[n] not in described] == []
