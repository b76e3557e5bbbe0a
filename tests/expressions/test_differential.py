"""Random expressions give the same fields from JSON and CSV, in any batches, by either decoder."""

import csv
import io
import json
import random
from collections import Counter
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest

from streamgauge import compiled
from streamgauge.errors import UsageError
from streamgauge.events import evaluation
from streamgauge.events.compiled_columns import CompiledColumn
from streamgauge.events.decoded import BatchSlice, ConcatenatedBatch
from streamgauge.events.values import value_text
from tests.events.making import make_batch
from tests.events.reading import read
from tests.expressions.computing import FAILED, outcomes, pipeline_with

NUMBERS = [
    0,
    1,
    -1,
    7,
    42,
    42.0,
    503,
    0.1,
    -2.5,
    1e-7,
    1e21,
    2**53,
    2**53 + 1,
    -(2**63),
    "500",
    "NA",
]
TEXTS = ["a", "A b", "/x/12", "é😀", "q\"uo'te", "x\ny", "007", "true", "[", "%41", "2024-01-01"]
TIMES = ["2024-01-01T01:00:00+02:00", "2024-06-30 23:59:59.5", 1700000000, 1700000000123, "soon"]
POOLS = {
    "n": NUMBERS,
    "m": NUMBERS[:8],
    "geo.size": NUMBERS,
    "user": TEXTS,
    "time": TIMES,
    "flag": [True, False, "TRUE", "no"],
    "tags": [[], ["a"], ["b", None, "a"], [1, 2.5], [2**53 + 1], "a"],
    "any": [*NUMBERS, *TEXTS, *TIMES, True],
}
# Each letter in braces is a smaller expression of that type.
GRAMMAR = {
    "N": (
        ["n", "m", "geo.size", "any", "2", "0", "1.5", "100", "9007199254740993"],
        [
            *(f"({{N}} {operator} {{N}})" for operator in ("+", "-", "*", "/", "//", "%")),
            *("abs({N})", "round({N}, 1)", "sqrt({N})", "ln({N})", "floor({N})", "length({T})"),
            *("CAST({T} AS BIGINT)", "coalesce({N}, 0)", "try({N} + 0)", "greatest({N}, 1)"),
            *("hour({S})", "date_diff('day', {S}, {S})", "len({L})", "list_sum({L})"),
            "CASE WHEN {B} THEN {N} + 1 ELSE {N} END",
        ],
    ),
    "T": (
        ["user", "any", "n", "'a'", "''"],
        [
            *("lower({T})", "({T} || {T})", "concat({T}, {N})", "substring({T}, 2, {N})"),
            *("regexp_replace({T}, '[0-9]+', ':id', 'g')", "nullif({T}, 'a')", "repeat({T}, {N})"),
            *("url_decode({T})", "strftime({S}, '%F %H')", "if({B}, {T}, 'no')"),
            *("array_to_string({L}, '+')", "list_extract({L}, {N})"),
        ],
    ),
    "B": (
        ["flag", "any", "true"],
        [
            *("({N} + 0 < {N})", "({N} = 42)", "({T} = {T})", "({T} LIKE '%a%')", "(NOT {B})"),
            *("({B} AND {B})", "({B} OR {B})", "({N} IS NULL)", "({N} IN (1, 9007199254740993))"),
            *("({S} > TIMESTAMP '2024-01-01')", "list_contains({L}, {T})"),
        ],
    ),
    "S": (
        ["time", "any"],
        ["date_trunc('hour', {S})", "to_timestamp({N})", "({S} + INTERVAL 1 DAY)"],
    ),
    "L": (
        ["tags"],
        ["string_split({T}, ' ')", "list_sort({L})", "list_filter({L}, lambda x: x <> 'a')"],
    ),
}
THROUGH_ARRAYS = {"T": ["tags[1]", "tags[-1]"], "L": ["tags[*]"]}
EVENTS, EXPRESSIONS = 150, 25


def random_expression(rng, kind, depth, more):
    leaves, forms = GRAMMAR[kind]
    if not depth or rng.random() < 0.15:
        return rng.choice([*leaves, *more.get(kind, ())])
    first, *rest = rng.choice(forms).split("{")
    return first + "".join(random_expression(rng, p[0], depth - 1, more) + p[2:] for p in rest)


def random_fields(rng, through_arrays):
    fields, more = {}, {kind: [*THROUGH_ARRAYS.get(kind, ())] * through_arrays for kind in GRAMMAR}
    while len(fields) < EXPRESSIONS:
        kind, name = rng.choice("NNTTBBSL"), f"f{len(fields)}"
        text = random_expression(rng, kind, 3, more)
        try:
            if not pipeline_with(fields | {name: text}).graph.arrays(name):
                fields[name] = text
                more[kind].append(name)
        except UsageError:
            continue
    return fields


def as_json(event):
    nested = {key: value for key, value in event.items() if key != "geo.size"}
    return json.dumps(nested | {"geo": {"size": event["geo.size"]}}).encode()


def as_csv(events):
    file = io.StringIO()
    csv.writer(file).writerows([POOLS, *(map(value_text, event.values()) for event in events)])
    return file.getvalue()


def contents(batch, fields):
    columns = {name: batch.column(name) for name in fields}
    return {
        name: [
            *zip(outcomes(batch, name), map(repr, column.numbers + 0.0), strict=True),
            column.hashes[column.present].tolist(),
        ]
        for name, column in columns.items()
    }


@pytest.mark.parametrize("seed", range(6))
def test_fields_do_not_depend_on_the_format_the_batches_or_the_decoder(seed, either_core, saved):
    rng, native = random.Random(seed), compiled.in_use
    # The compiled decoder leaves paths into arrays to the other.
    fields = random_fields(rng, through_arrays=not native)
    events = [
        {key: rng.choice([*pool, None]) for key, pool in POOLS.items()} for _ in range(EVENTS)
    ]
    pipeline, documents = pipeline_with(fields), list(map(as_json, events))
    with patch.object(compiled, "in_use", False):
        expected = contents(make_batch(pipeline, documents), fields)
    found = Counter(
        text if text in (None, FAILED) else "value"
        for rows in expected.values()
        for text, _ in rows[:-1]
    )
    assert min(found[None], found[FAILED]) > 100 and found["value"] > 1000

    for records in (documents, read(saved(as_csv(events), "events.csv"), pipeline).values):
        whole = make_batch(pipeline, records)
        assert {isinstance(one, CompiledColumn) for one in whole.columns.read.values()} == {native}
        assert contents(whole, fields) == expected
        assert contents(whole.take(np.arange(EVENTS)), fields) == expected

        edges = sorted({0, 1, 2, EVENTS, *rng.sample(range(EVENTS), 3)})
        parts = [make_batch(pipeline, records[start:end]) for start, end in pairwise(edges)]
        joined = ConcatenatedBatch([BatchSlice(one, slice(0, len(one.usable))) for one in parts])
        assert contents(joined, fields) == expected
        for name, rows in expected.items():
            in_parts = [text for part in parts for text in outcomes(part, name)]
            assert in_parts == [text for text, _ in rows[:-1]], fields[name]


@pytest.mark.parametrize("seed", range(3))
def test_rows_with_the_same_inputs_are_evaluated_once_and_as_each_would_be(seed, core):
    rng = random.Random(seed)
    fields = random_fields(rng, through_arrays=False)
    events = [{key: rng.choice([*pool, None]) for key, pool in POOLS.items()} for _ in range(60)]
    documents = rng.choices([*map(as_json, events), b"{broken", b"{}", None], k=300)
    pipeline, found, rows = pipeline_with(fields), [], []
    for in_use in (False, True):
        with core(in_use), patch.object(evaluation, "select", wraps=evaluation.select) as select:
            found.append(contents(make_batch(pipeline, documents), fields))
        rows.append(sum(len(next(iter(call.args[1].values()))) for call in select.call_args_list))
    assert found[0] == found[1]
    assert rows[1] < 0.8 * rows[0]
