import json
import math

import mmh3
import numpy as np
import pytest

from streamgauge.events.columns import ValueColumn
from streamgauge.events.limits import MAX_DEPTH, MAX_RECORD_BYTES, MAX_VALUE_BYTES
from tests.events.making import NOW, make_batch, pipeline_reading, texts_of

X = pipeline_reading("x")


def with_x(*written):
    return make_batch(X, [b'{"x": %s}' % one for one in written])


@pytest.mark.parametrize(
    ("written", "text"),
    [
        (b"42", "42"),
        (b"42.0", "42"),
        (b"4.2e1", "42"),
        (b'"42"', "42"),
        (b'"007"', "007"),
        (b'"42.0"', "42.0"),
        (b"-0.0", "0"),
        (b"0.10", "0.1"),
        (b"1e-7", "0.0000001"),
        (b"1e21", "1" + "0" * 21),
        (b"1e23", "1" + "0" * 23),
        (b"18446744073709551617", "18446744073709551617"),
        pytest.param(b"7" * 5000, "7" * 5000, id="5000 digits"),
        (b"1e400", "1e400"),
        (b"NaN", "NaN"),
        (b"-Infinity", "-Infinity"),
        (b"true", "true"),
        (b'""', ""),
        (b'"\\u00e9\\ud83d\\ude00"', "é😀"),
        (b'{"b": 1.0, "a": [null, "x"]}', '{"a":[null,"x"],"b":1}'),
        (b'1, "x": 2', "2"),
    ],
)
def test_a_value_is_its_text_whatever_its_neighbours(written, text):
    for neighbours in ((), (b'"s"',), (b"1",), (b"null", b"false", b"0.5")):
        batch = with_x(written, *neighbours)
        column = batch.column("x")
        assert texts_of(batch, "x")[0] == text
        assert column.present[0]
        assert column.hashes[0].tobytes() == mmh3.mmh3_x64_128_digest(text.encode(), 9001)


def test_integers_that_repeat_or_share_their_low_bits_hash_as_their_texts():
    numbers = [5, 5 + 2**20, 5, 5, 0, -(2**63), 0, -1, 2**63 - 1, -1]
    hashes = with_x(*(b"%d" % number for number in numbers)).column("x").hashes
    expected = [mmh3.mmh3_x64_128_digest(b"%d" % number, 9001) for number in numbers]
    assert [row.tobytes() for row in hashes] == expected


def test_null_absent_and_listed_values_are_missing():
    events = [{"x": None}, {}, {"x": "-"}, {"x": -1}, {"x": "NA"}, {"x": ""}]
    batch = make_batch(pipeline_reading("x", missing=("-", "-1")), events)
    assert batch.column("x").present.tolist() == [False, False, False, False, True, True]


@pytest.mark.parametrize(
    ("value", "number", "unusable"),
    [
        (3, 3, False),
        (" 1.5e3 ", 1500, False),
        ("007", 7, False),
        (2**70, 2.0**70, False),
        *((missing, None, False) for missing in (None, "NA", "n/a", "NULL", "")),
        *((bad, None, True) for bad in (True, "abc", "1_000", "٣", "inf", "nan", 10**400, [1])),
    ],
    ids=lambda value: repr(value)[:12],
)
def test_numbers_are_finite_and_missing_differs_from_unusable(value, number, unusable):
    for neighbour in (value, 1, "2"):
        column = make_batch(X, [{"x": value}, {"x": neighbour}]).column("x")
        assert math.isnan(column.numbers[0]) if number is None else column.numbers[0] == number
        assert column.not_numbers[0] == unusable


def test_tuples_keep_their_parts_apart():
    events = [{"a": "a", "b": "bc"}, {"a": "ab", "b": "c"}, {"a": 1, "b": "2"}, {"a": "1"}]
    batch = make_batch(pipeline_reading("a", "b"), events)
    assert texts_of(batch, "a", "b") == ['["a","bc"]', '["ab","c"]', '["1","2"]', '["1",null]']
    column = batch.column("a", "b")
    assert column.present.tolist() == [True, True, True, False]
    assert column.hashes[0].tobytes() == mmh3.mmh3_x64_128_digest(b'["a","bc"]', 9001)


def test_invalid_utf8_and_lone_surrogates_stay_different_values():
    keys = [b"\xff", b"\xfe", b"\\ud800", b"\\udc00", b"\xed\xa0\x80", b"\\ufffd", b"\\\\ud800"]
    batch = with_x(*(b'"%s"' % key for key in keys))
    assert batch.usable.all()
    assert len({text.encode() for text in texts_of(batch, "x")}) == len(keys)
    assert len(np.unique(batch.column("x").hashes, axis=0)) == len(keys)


def test_damage_in_a_field_that_is_not_used_costs_nothing():
    batch = make_batch(X, [b'{"y": "\\ud83d", "x": 1}', b'\xef\xbb\xbf{"y": "\xff", "x": 2}'])
    assert texts_of(batch, "x") == ["1", "2"]
    assert [json.loads(text)["x"] for text in batch.event_text(np.arange(2))] == [1, 2]


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (b"", "empty"),
        (b"[1]", "not a JSON object"),
        (b"null", "not a JSON object"),
        (b'{"x":1}{"x":2}', "trailing characters"),
        (b'{"x":1}\n{"x":2}', "trailing characters"),
        (b'{"x":"half', "cut short"),
        (b'{"x":01}', "invalid JSON"),
        (b"\0\0\0\0\1\2", "input.format"),
        (b'{"y":' + b"[" * MAX_DEPTH + b"]" * MAX_DEPTH + b"}", "nested deeper"),
        (b'{"x":' + b"[" * 100_000, "nested deeper"),
        (b'{"y":"' + b"a" * MAX_RECORD_BYTES + b'"}', "limit of 8 MiB"),
        (b'{"x":"' + b"a" * (MAX_VALUE_BYTES + 1) + b'"}', '"x" is over the limit'),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_a_bad_record_is_rejected_alone_with_its_reason(record, reason):
    batch = make_batch(X, [{"x": 1}, record, None, {"x": 2}])
    assert batch.usable.tolist() == [True, False, False, True]
    assert texts_of(batch, "x") == ["1", None, None, "2"]
    [(row, given)] = batch.rejected
    assert row == 1
    assert reason in given


def test_halves_of_one_object_do_not_join():
    assert len(make_batch(X, [b'{"x":', b"1}"]).rejected) == 2


def test_records_at_the_limits_are_read():
    deep = b"[" * (MAX_DEPTH - 1) + b"]" * (MAX_DEPTH - 1)
    brackets = b'"' + b"[" * MAX_VALUE_BYTES + b'"'
    assert texts_of(with_x(deep, brackets), "x") == [deep.decode(), "[" * MAX_VALUE_BYTES]


@pytest.mark.parametrize(
    ("path", "event", "text"),
    [
        ("a.b.c", {"a": {"b": {"c": 1}}}, "1"),
        ("a.b.c", {"a": {"b.c": 2}}, "2"),
        ("a.b.c", {"a.b": {"c": 3}, "a": {"b": {"c": 1}}}, "3"),
        ("a.b", {"a.b": None, "a": {"b": 0}}, "0"),
        ("a.b", {"a": "text"}, None),
        ("a[1].b", {"a": [{}, {"b": 4}]}, "4"),
        ("a.1", {"a": [0, 5]}, "5"),
        ("a.1", {"a": {"1": 6}}, "6"),
        ("a[-1]", {"a": [0, 7]}, "7"),
        ("a[2]", {"a": [0, 7]}, None),
        ("a[0][1]", {"a": [[0, 8]]}, "8"),
        ("a[0]", {"a[0]": 9}, "9"),
        ('say "hi"', {'say "hi"': 10}, "10"),
    ],
)
def test_paths_reach_nested_keys_dotted_keys_and_elements(path, event, text):
    for events in ([event], [event, {}, {"a": 1}]):
        batch = make_batch(pipeline_reading(path), events)
        assert texts_of(batch, path)[0] == text
        assert text is None or path in batch.field_names(0)


def test_fields_come_from_the_key_and_the_headers():
    batch = make_batch(
        pipeline_reading("$key", "$key.id", "$headers.trace.id"),
        [{}, {}, {}, {}],
        keys=[b'{"id": 7}', b"\xff", None, b"k" * (MAX_VALUE_BYTES + 1)],
        headers=[[("trace.id", b"old"), ("trace.id", b"new")], [("trace.id", None)], None, None],
    )
    assert texts_of(batch, "$key") == ['{"id": 7}', "\ufffdxff", None, None]
    assert texts_of(batch, "$key.id") == ["7", None, None, None]
    assert texts_of(batch, "$headers.trace.id") == ["new", None, None, None]
    assert [row for row, _ in batch.rejected] == [3]


def test_a_text_record_is_its_value():
    batch = make_batch(pipeline_reading("value", format="text"), [b'say "a"', b"", b"\xff", None])
    assert texts_of(batch, "value") == ['say "a"', "", "\ufffdxff", None]
    assert batch.event_text(np.arange(1)) == ['say "a"']


def test_a_part_of_a_batch_is_the_batch_of_those_records():
    events = [{"x": 1}, b"bad", None, {"x": "b"}, b"", {}]
    rows = np.array([1, 2, 3, 4])
    part, alone = make_batch(X, events).take(rows), make_batch(X, events[1:5])
    assert part.rejected == alone.rejected
    assert part.usable.tolist() == alone.usable.tolist()
    assert texts_of(part, "x") == texts_of(alone, "x")
    assert part.times.tolist() == [NOW] * 4


@pytest.mark.parametrize(
    "text", ["1", " -1.5e+3\n", "+.5", "5.", "1E3", "1e", "0x1", "inf", "12ms"]
)
def test_a_text_is_the_same_number_among_words_as_among_numbers(text):
    among = (ValueColumn([other] * 9 + [text], 0).numbers[-1] for other in ("word", "1"))
    assert len(set(map(repr, among))) == 1
