import pytest

from tests.events.making import make_batch
from tests.expressions.computing import FAILED, computed, outcomes, pipeline_with

LARGE = 9007199254740993
ITEMS = {"items": [{"sku": "ab", "price": 2}, {"sku": "c", "price": "3.5"}, {"sku": "d"}]}
NOON = "2024-03-05T12:34:56.789Z"

# fmt: off
CASES = [
    # Numbers
    ("price * quantity", {"price": 2.5, "quantity": "4"}, "10"),
    ("status // 100", {"status": 503}, "5"),
    ("status // 100", {"status": -503}, "-5"),
    ("status // 100 || 'xx'", {"status": "503"}, "5xx"),
    ("1 / 0", {}, FAILED),
    ("a / b", {"a": 0, "b": 0}, FAILED),
    ("a % b", {"a": 5, "b": 0}, FAILED),
    ("a // b", {"a": 5, "b": 0}, FAILED),
    ("a / nullif(b, 0)", {"a": 5, "b": 0}, None),
    ("a / b > 5", {"a": 1, "b": 0}, FAILED),
    ("sqrt(a) > 5", {"a": -1}, FAILED),
    ("a * a", {"a": 1e200}, FAILED),
    ("a + 1", {"a": "NA"}, None),
    ("a + 1", {"a": "many"}, FAILED),
    ("a + 1", {"a": True}, FAILED),
    ("a + 1", {}, None),
    ("-a", {"a": 0}, "0"),
    ("'' || -a", {"a": 0}, "0"),
    ("7 / 2", {}, "3.5"),
    ("round(a, 1)", {"a": 1.26}, "1.3"),
    ("a::INT * a::INT", {"a": 2_000_000_000}, "4000000000000000000"),
    ("CAST(a AS TINYINT)", {"a": 300}, FAILED),
    ("CAST(a AS DECIMAL(10, 2))", {"a": 1.234}, "1.23"),
    ("flags & 4 > 0", {"flags": 6}, "true"),
    # Integers that a double cannot hold
    ("id + 0", {"id": LARGE}, str(LARGE)),
    ("id % 10", {"id": str(LARGE)}, "3"),
    ("ns // 1000", {"ns": 1700000000123456999}, "1700000000123456"),
    ("a - b", {"a": LARGE, "b": 2}, "9007199254740991"),
    ("-id", {"id": 2**64 - 1}, str(1 - 2**64)),
    (f"id = {LARGE} AND x > 1.5", {"id": LARGE, "x": 1.75}, "true"),
    (f"id = {LARGE} AND x > 1.5", {"id": LARGE - 1, "x": 1.75}, "false"),
    (f"id IN (1, {LARGE})", {"id": LARGE - 1}, "false"),
    (f"id > {LARGE - 1}", {"id": LARGE}, "true"),
    ("'u' || (id + 2)", {"id": LARGE}, f"u{LARGE + 2}"),
    ("CAST(split_part(a, '-', 2) AS BIGINT)", {"a": f"u-{LARGE}"}, str(LARGE)),
    (f"split_part(a, '-', 2) = {LARGE}", {"a": f"u-{LARGE - 1}"}, FAILED),
    (f"{LARGE} IN ids", {"ids": [LARGE - 1]}, FAILED),
    # Types
    ("a", {"a": 42.0}, "42"),
    ("a = b", {"a": 42, "b": "42"}, "true"),
    ("a = b", {"a": "42.0", "b": "42"}, "false"),
    ("CAST(a AS DOUBLE) < b", {"a": "9", "b": "10"}, "true"),
    ("a < '10'", {"a": 9}, "false"),
    ("a BETWEEN b AND 10", {"a": "9", "b": "8"}, "true"),
    ("greatest(a, b) + 0", {"a": "9", "b": "10"}, "10"),
    ("coalesce(a, b) * 2", {"b": "4"}, "8"),
    ("coalesce(a, 0)", {"a": "NA"}, "0"),
    ("coalesce(a, 'none')", {}, "none"),
    ("a AND NOT b", {"a": "TRUE", "b": False}, "true"),
    ("a IS TRUE", {"a": "yes"}, FAILED),
    ("regexp_extract(a, '[0-9.]+') = 500", {"a": "x499.6"}, "false"),
    ("regexp_extract(a, '[0-9]+') + 1", {"a": "none"}, None),
    ("CASE WHEN a > 1 THEN a * 2 ELSE 'low' END", {"a": 2}, "4"),
    ("CASE a WHEN 1 THEN 'one' END", {"a": "1.0"}, "one"),
    ("lower(a + 1)", {"a": 1}, "2"),
    # A failure counts only where it could matter.
    ("coalesce(a, 0)", {"a": "many"}, FAILED),
    ("coalesce(try(a + 0), 0)", {"a": "many"}, "0"),
    ("coalesce(TRY_CAST(a AS INTEGER), -1)", {"a": "many"}, "-1"),
    ("coalesce(a, b, 0)", {"a": 1, "b": "many"}, "1"),
    ("(a + 1) IS NULL", {"a": "many"}, FAILED),
    ("concat('x', a + 1)", {"a": "many"}, FAILED),
    ("kind = 'n' AND a > 1", {"kind": "s", "a": "many"}, "false"),
    ("a > 1 OR kind = 's'", {"kind": "s", "a": "many"}, "true"),
    ("a > 1 OR kind = 'n'", {"kind": "s", "a": "many"}, FAILED),
    ("NOT (coalesce(a, 0) > 1 AND true)", {"a": "many"}, FAILED),
    ("if(b = 0, 0, a / b)", {"a": 1, "b": 0}, "0"),
    # Names
    ("user IS NULL", {}, "true"),
    ("user", {"user": "ann"}, "ann"),
    ("date || time || \"group\"", {"date": "d", "time": "t", "group": "g"}, "dtg"),
    ("current_user", {}, None),
    ('"current_date"', {"current_date": "x"}, "x"),
    ('"user name" || User', {"user name": "a", "user": "b", "User": "c"}, "ac"),
    ("geo.city || geo['zip']", {"geo": {"city": "Bonn", "zip": 53111}}, "Bonn53111"),
    ("geo.city", {"geo.city": "Bonn"}, "Bonn"),
    ("result * 2", {"result": 4}, "8"),
    ("v0 || f0 || element", {"v0": "a", "f0": "b", "element": "c"}, "abc"),
    # Text
    ("regexp_replace(path, '/[0-9]+', '/:id', 'g')", {"path": "/a/1/b/22"}, "/a/:id/b/:id"),
    ("a || '''; --{0}'", {"a": "'); DROP TABLE batch; --"}, "'); DROP TABLE batch; --'; --{0}"),
    ("a NOT LIKE 'RT %'", {"a": "RT x"}, "false"),
    ("upper(a)", {"a": "é\0b"}, "É\0B"),
    ("lpad(a, 3, '0')", {"a": 7}, "007"),
    ("url_decode(a)", {"a": "%C3%A9%20"}, "é "),
    ("url_decode(a)", {"a": "%E9"}, FAILED),
    ("payload ->> '$.a.b'", {"payload": '{"a": {"b": 1}}'}, "1"),
    ("payload ->> 'a'", {"payload": "<a>"}, FAILED),
    # Times
    ("hour(time)", {"time": "2024-01-01T01:00:00+02:00"}, "23"),
    ("hour(CAST(time AS TIMESTAMP))", {"time": "2024-01-01T01:00:00+02:00"}, "23"),
    ("hour(CAST(d || 'T' || t AS TIMESTAMP))", {"d": "2024-01-01", "t": "01:00:00+02:00"}, "23"),
    ("CAST(time || '' AS DATE)", {"time": "2024-01-01T01:00:00+02:00"}, "2023-12-31"),
    ("hour(strptime(t, '%Y %H %z'))", {"t": "2024 01 +02"}, "23"),
    ("hour(time)", {"time": 1700000000000}, "22"),
    ("hour(time)", {"time": "soon"}, FAILED),
    ("hour(time || '')", {"time": "infinity"}, FAILED),
    ("hour(time AT TIME ZONE 'Europe/Berlin')", {"time": NOON}, "13"),
    ("time + INTERVAL 1 HOUR", {"time": NOON}, "2024-03-05T13:34:56.789Z"),
    ("date_trunc('hour', time)", {"time": NOON}, "2024-03-05T12:00:00Z"),
    ("time_bucket(INTERVAL '5 minutes', time)", {"time": NOON}, "2024-03-05T12:30:00Z"),
    ("date_diff('second', a, b)", {"a": 1700000000, "b": "2023-11-14T22:14:00Z"}, "40"),
    ("epoch(CAST(b AS TIMESTAMP) - a)", {"a": 1700000000, "b": 1700000001500}, "1.5"),
    ("time > TIMESTAMP '2024-03-05 14:00:00+02'", {"time": NOON}, "true"),
    ("CAST(time AS DATE) = '2024-03-05'", {"time": NOON}, "true"),
    ("make_date(y, m, d)", {"y": 2024, "m": 2, "d": 29}, "2024-02-29"),
    ("make_date(y, m, d)", {"y": 2023, "m": 2, "d": 29}, FAILED),
    ("make_date(y, m, d)", {"y": 2023, "m": 2}, None),
    ("make_timestamp(y, 2, 3, h, 5, 6.5)", {"y": 2024, "h": "4"}, "2024-02-03T04:05:06.500Z"),
    ("make_timestamp(y, 2, 3, h, 5, 6)", {"y": 2024, "h": 25}, FAILED),
    ("hour(epoch_ms(a))", {"a": 7_200_000}, "2"),
    ("epoch_ms(b) - epoch_ms(a)", {"a": "2024-03-05T12:34:56Z", "b": NOON}, "789"),
    ("epoch(b - a)", {"a": "2024-03-05T12:34:00Z", "b": NOON}, "56.789"),
    ("b - a > INTERVAL 1 MINUTE", {"a": "2024-03-05T12:33:00Z", "b": NOON}, "true"),
    ("to_timestamp(a)", {"a": 1.7e18}, FAILED),
    # Lists
    ("string_split(lower(a), ' ')", {"a": "A b"}, '["a","b"]'),
    ("string_split(a, '/')[2]", {"a": "x/y/z"}, "y"),
    ("string_split(a, '/')[2:]", {"a": "x/y/z"}, '["y","z"]'),
    ("tags[1] || tags[-1]", {"tags": ["a", "b", "c"]}, "ac"),
    ("tags[1]", {"tags": '["a", "b"]'}, "a"),
    ("tags[n]", {"tags": ["a", "b"], "n": 2}, "b"),
    ("items[2].price * 2", ITEMS, "7"),
    ("len(a)", {"a": ["xx", "yy", "zz"]}, "3"),
    ("len(a)", {"a": "[xx"}, "3"),
    ("'py' IN tags", {"tags": ["python"]}, "false"),
    ("contains(a, 'py')", {"a": "python"}, "true"),
    ("5 IN a", {"a": [4, "5.0"]}, "true"),
    ("list_contains(a, 'x')", {"a": "x"}, "true"),
    ("list_sum(items[*].price)", ITEMS, "5.5"),
    ("list_sum(items[*].sku)", ITEMS, FAILED),
    ("list_sum(items[*].price)", {}, None),
    ("'a' IN items[*].sku", ITEMS, "false"),
    ("'ab' IN items[*].sku", ITEMS, "true"),
    ("list_max(a)", {"a": [9, 10]}, "10"),
    ("list_filter(a, lambda w: length(w) > 1)", {"a": ["a", "bb"]}, '["bb"]'),
    ("[x * 2 FOR x IN a]", {"a": [1, 2.25]}, "[2,4.5]"),
    ("list_transform(a, lambda x: 1 / x)", {"a": [1, 0]}, FAILED),
    ("array_to_string(list_distinct(a), '+')", {"a": ["b", "a", "b"]}, "a+b"),
]
# fmt: on


@pytest.mark.parametrize(("expression", "event", "expected"), CASES)
def test_an_expression_gives(expression, event, expected):
    assert computed(expression, event) == [expected]


def test_neighbouring_large_integers_are_told_apart():
    events = [{"id": LARGE - 1}, {"id": LARGE}, {"id": 5}, {"id": 0.5}, {}]
    assert computed(f"id = {LARGE}", *events) == ["false", "true", "false", "false", None]


def test_a_field_beside_a_number_is_compared_as_a_number():
    events = [{"status": value} for value in (500, "500", 500.0, "499.6")]
    assert computed("status = 500", *events) == ["true", "true", "true", "false"]


def test_a_field_uses_those_above_it_with_their_types():
    fields = {"net": "a - b", "over": "net > c", "a2": "coalesce(net, -1)", "tag": "net || '!'"}
    batch = make_batch(pipeline_with(fields), [{"a": 12, "b": 2, "c": "9"}, {"a": "x", "b": 1}])
    assert [outcomes(batch, name) for name in fields] == [
        ["10", FAILED],
        ["true", None],
        ["10", "-1"],
        ["10!", None],
    ]


def test_times_are_read_by_the_inputs_settings():
    input = 'time = "t"\ntime_format = "%d/%m/%Y %H:%M"\ntimezone = "Europe/Berlin"'
    event = {"t": "01/02/2024 00:30", "u": "2024-07-01 12:00:00"}
    assert computed("day(t) || ' ' || hour(u)", event, input=input) == ["31 10"]


def test_values_that_the_input_calls_missing_are_null():
    assert computed("coalesce(a, 0)", {"a": "-"}, input='missing = ["-"]') == ["0"]


def test_the_key_and_the_headers_are_fields():
    pipeline = pipeline_with({"result": '$key || "$headers.x-id" || $headers.v'})
    batch = make_batch(pipeline, [{}], keys=[b"k"], headers=[[("x-id", b"7"), ("v", b"!")]])
    assert outcomes(batch, "result") == ["k7!"]


def test_a_record_that_is_no_event_has_no_field_and_no_failure():
    assert computed("coalesce(a, 1) / 0", b"{broken", None, {}) == [None, None, FAILED]


def test_an_error_that_no_guard_foresees_costs_only_its_event():
    events = [{"a": 2}, {"a": 2**63}, {"a": 3}, {"a": LARGE}]
    assert computed("a * a * a", *events) == ["8", FAILED, "27", FAILED]
