"""`[*]`: a query takes an event once for each element."""

import random
from collections import Counter

import pytest

from streamgauge.engine.exact import ExactAnswers
from streamgauge.engine.partition import PartitionState
from streamgauge.store.key_lists.file_list import FileListLoader
from tests.engine.driving import by_group, codes, fingerprint, merged_of, only, state_of, timed
from tests.events.making import make_batch
from tests.events.reading import scanned
from tests.events.serializing import (
    avro_record,
    avro_writer,
    protobuf_class,
    protobuf_field,
    protobuf_writer,
    with_registry,
)
from tests.expressions.computing import pipeline_with

ORDERS = [
    {"shop": "x", "tags": ["gift"],
     "items": [{"sku": "a", "price": 2, "n": 3}, {"sku": "b", "price": 5, "n": 1}]},
    {"shop": "y", "tags": [], "items": [{"price": 7, "n": 1}, {"sku": "a", "price": 10, "n": 2}]},
    {"shop": "y", "tags": ["gift", "rush"], "items": []},
    {"shop": "y"},
]  # fmt: skip
NESTED = [
    {"a": [{"id": 1, "b": [{"v": 1}, {"v": 2}], "c": ["p"]},
           {"id": 2, "b": [{"v": 4}], "c": ["q"]}]},
    {"a": [{"id": 1, "b": [], "c": ["q"]}]},
]  # fmt: skip


def answers(query, events, fields=None, input=""):
    merged = merged_of(pipeline_with(fields or {}, f"q = {{ {query} }}", input), events)
    snapshots = merged.snapshots("q").values()
    assert not any(one.warnings for one in snapshots)
    found = {tuple(one.by_values): one.estimate for one in snapshots}
    return found.get((), found)


def test_paths_through_one_array_stay_in_step():
    query = 'kind = "sum", field = "items[*].price", by = ["shop", "items[*].sku"]'
    assert answers(query, ORDERS) == {("x", "a"): 2, ("x", "b"): 5, ("y", None): 7, ("y", "a"): 10}


@pytest.mark.parametrize(
    ("query", "events", "expected"),
    [
        ('kind = "count", by = "tags[*]"', ORDERS, {("gift",): 2, ("rush",): 1}),
        ('kind = "distinct", field = ["shop", "tags[*]"]', ORDERS, 3),
        ('kind = "sum", field = "items[*].price", where = { "items[*].sku" = "a" }', ORDERS, 12),
        ('kind = "sum", field = "items[*].price", where = "items[*].n > 1"', ORDERS, 12),
        ('kind = "sum", field = "items[*].price", where = { "tags[*]" = "gift" }', ORDERS, 7),
        ('kind = "mean", field = "items[*].price", window = 3', ORDERS, 22 / 3),
        ('kind = "first", field = "items[*].price"', ORDERS[:1], 2),
        ('kind = "last", field = "items[*].price"', ORDERS[:1], 5),
        # Any element may match, and the event counts once.
        ('kind = "count", where = { "items[*].price" = { gt = 1 } }', ORDERS, 2),
        ('kind = "count", where = "items[*].price * items[*].n > 6"', ORDERS, 1),
        ('kind = "count", where = { "items[*].sku" = "a", "items[*].n" = 1 }', ORDERS, 0),
        ('kind = "count", where = { "items[*].sku" = "a", "tags[*]" = "gift" }', ORDERS, 1),
        ('kind = "sum", field = "a[*].b[*].v", by = "a[*].id"', NESTED, {("1",): 3, ("2",): 4}),
        ('kind = "sum", field = "a[*].b[*].v", where = { "a[*].c[*]" = "q" }', NESTED, 4),
        ('kind = "sum", field = "a[*].id", where = { "a[*].b[*].v" = { lt = 3 } }', NESTED, 1),
        ('kind = "count", where = { "a[*].b[*].v" = 4, "a[*].c[*]" = "p" }', NESTED, 0),
        ('kind = "sum", field = "m[*][*]"', [{"m": [[1, 2], [4]]}], 7),
        ('kind = "sum", field = "m[*][0]"', [{"m": [[1, 2], [4]]}], 5),
        ('kind = "sum", field = "m[*]"', [{"m": 1}, {"m": "[2, 4]"}, {"m": [None]}], 7),
        ('kind = "sum", field = "m[*].v"', [{"m": []}], 0),
        # A key that is spelled so is still read.
        ('kind = "sum", field = "m[*]"', [{"m[*]": 1}, {"m": [2]}], 3),
        (
            'kind = "sum", field = "m[*].v", by = "m[*].k"',
            [{"m[*].v": 1, "m[*].k": 0}],
            {("0",): 1},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_query_over_elements_answers(query, events, expected):
    assert answers(query, events) == expected


def test_a_computed_field_has_a_value_for_each_element_or_gathers_them():
    fields = {"line": "items[*].price * items[*].n", "total": "list_sum(line)"}
    by_sku = answers('kind = "sum", field = "line", by = "items[*].sku"', ORDERS, fields)
    assert by_sku == {("a",): 26, ("b",): 5, (None,): 7}
    assert answers('kind = "max", field = "total"', ORDERS, fields) == 27
    fields["share"] = "line / list_sum(items[*].price)"
    assert answers('kind = "min", field = "share"', ORDERS, fields) == 7 / 17


def test_a_computed_field_may_take_the_name_of_its_array():
    events, fields = [{"tags": ["A", "a", "B"]}], {"tags": "lower(tags[*])"}
    assert answers('kind = "count", by = "tags"', events, fields) == {("a",): 2, ("b",): 1}


def test_elements_that_the_input_calls_missing_are_skipped():
    assert (
        answers('kind = "distinct", field = "a[*]"', [{"a": ["-", "x"]}], {}, 'missing = ["-"]')
        == 1
    )


def test_a_whole_array_in_where_warns_and_its_elements_match():
    events = [{"tags": ["python", "go"]}]
    pipeline = pipeline_with({}, 'q = { kind = "count", where = { tags = "python" } }')
    (warning,) = only(merged_of(pipeline, events)).warnings
    assert (warning.code, '"tags[*]"' in warning.message) == ("whole_array", True)
    assert answers('kind = "count", where = { "tags[*]" = "python" }', events) == 1


@pytest.mark.parametrize(
    "query",
    [
        'kind = "top", field = "tags"',
        'kind = "count", by = "tags"',
        'kind = "distinct", field = ["tags", "id"]',
        'kind = "count", where = "tags = \'go\'"',
        'kind = "top", field = "lowered"',
        'kind = "top", field = "words"',
    ],
)
def test_any_use_of_an_array_as_one_value_warns_however_late_it_comes(query):
    fields = {"lowered": "lower(tags)", "words": "string_split(id, ' ')"}
    events = [{"id": 1, "tags": "go"}] * 50 + [{"id": 1, "tags": ["go"]}]
    merged = merged_of(pipeline_with(fields, f"q = {{ {query} }}"), events)
    assert [warning.code for warning in merged.warnings("q")] == ["whole_array"]


@pytest.mark.parametrize("where", ["len(tags) = 1", "'go' IN tags", "tags IS NOT NULL"])
def test_an_array_that_is_used_as_a_list_does_not_warn(where):
    assert answers(f'kind = "count", where = "{where}"', [{"tags": ["go"]}]) == 1


def test_an_array_in_a_tables_cell_is_one_too(saved):
    queries = (
        'q = { kind = "count", where = { "tags[*]" = "go" } }\nw = { kind = "top", field = "tags" }'
    )
    found = scanned(pipeline_with({}, queries), saved('id,tags\n1,"[""py"",""go""]"\n', "a.csv"))
    assert (found["q"].estimate, codes(found["q"]), codes(found["w"])) == (1, [], ["whole_array"])


def test_a_path_that_lacks_its_brackets_is_shown_with_them():
    merged = merged_of(pipeline_with({}, 'q = { kind = "sum", field = "items.price" }'), ORDERS)
    assert only(merged).warnings[0].message.endswith('did you mean "items[*].price"?')
    merged = merged_of(pipeline_with({}, 'q = { kind = "sum", field = "items[*].prize" }'), ORDERS)
    assert only(merged).warnings[0].message.endswith('did you mean "items[*].price"?')


def test_an_event_is_forwarded_once_and_sampled_whole():
    queries = 'q = { kind = "count", by = "tags[*]", forward = true }\n'
    queries += 's = { kind = "sample", field = "tags[*]", fraction = "1/1" }'
    state = PartitionState(pipeline_with({}, queries))
    assert state.process(make_batch(state.pipeline, ORDERS)).forwarded["q"].tolist() == [0, 2]
    assert sorted(one.text.count("rush") for one in state.queries["s"].sketch.events(0)) == [
        0,
        1,
        1,
    ]


@pytest.mark.parametrize(("kind", "passed"), [("allow", [2]), ("deny", [0, 1, 3])])
def test_an_event_is_on_a_list_if_any_element_is(kind, passed, saved):
    keys = saved("rush\n", "keys.txt")
    body = f"q = {{ kind = 'count' }}\n[[filters]]\nname = 'f'\nkind = '{kind}'\nkeys = '{keys}'\n"
    state = PartitionState(pipeline_with({}, body + "field = 'tags[*]'"))
    FileListLoader(state.pipeline).attach(state)
    assert state.process(make_batch(state.pipeline, ORDERS)).passed.tolist() == passed


def test_avro_and_protobuf_arrays_are_read_as_jsons(registry):
    items = {
        "type": "array",
        "items": avro_record("Item", sku=["null", "string"], price="long", n="int"),
    }
    fields = (
        protobuf_field(1, "sku", "STRING"),
        protobuf_field(2, "price", "INT64"),
        protobuf_field(3, "n", "INT32"),
    )
    repeated = protobuf_field(1, "items", ".Item", "label: LABEL_REPEATED")
    messages = f'message_type {{ name: "Order" {repeated} }} '
    messages += f'message_type {{ name: "Item" {" ".join(fields)} }}'
    writers = {
        "avro": avro_writer(registry, avro_record(items=items)),
        "protobuf": protobuf_writer(
            registry, protobuf_class("Order", f'name: "o.proto" syntax: "proto3" {messages}')
        ),
    }
    query = 'q = { kind = "sum", field = "line", by = "items[*].sku", where = "items[*].n > 1" }'
    plain = pipeline_with({"line": "items[*].price * items[*].n"}, query)
    for format, write in writers.items():
        records = [write({"items": order["items"]}) for order in ORDERS[:3]]
        merged = merged_of(with_registry(plain, registry, format), records)
        assert {by: one.estimate for by, one in by_group(merged).items()} == {("a",): 26}


def test_state_and_true_answers_over_elements_do_not_depend_on_the_batches():
    rng = random.Random(3)
    words = lambda: rng.choices("abcdefgh", k=rng.randrange(5))  # noqa: E731
    events = [{"t": n * 10, "text": " ".join(words()), "xs": [*words(), 1]} for n in range(9000)]
    queries = """
        q = { kind = "count", by = "words[*]", window = "20s", where = "words[*] <> ''" }
        sum = { kind = "sum", field = "twice", where = { text = "5xx", "xs[*]" = "zz" } }
        whole = { kind = "distinct", field = "xs" }
    """
    fields = {"words": "string_split(text, ' ')", "twice": "xs[*] * 2"}
    pipeline = pipeline_with(fields, queries, 'time = "t"')
    cuts = (1, 2, 5, *rng.sample(range(9000), 10))
    assert fingerprint(state_of(pipeline, events)) == fingerprint(state_of(pipeline, events, cuts))

    exact, batch = ExactAnswers(pipeline), make_batch(pipeline, timed(events))
    exact.add(batch, PartitionState(pipeline).process(batch))
    merged = merged_of(pipeline, events)
    counts = Counter(word for event in events[-2000:] for word in event["text"].split())
    assert by_group(merged).keys() == {(word,) for word in counts}
    for by, snapshot in by_group(merged).items():
        assert (
            snapshot.lower
            <= exact.answer("q", by, merged.clock).value
            == counts[by[0]]
            <= snapshot.upper
        )
