import signal
import subprocess
import sys
import threading

import pytest

from streamgauge.engine.loading import parse_pipeline
from streamgauge.errors import UsageError
from streamgauge.expressions import limits
from streamgauge.expressions.database import SqlError, select
from tests.expressions.computing import pipeline_with, toml
from tests.rig.pipelines import pipeline_text

ONLY_THE_EVENT = "nothing but the event"


def refusal(fields, queries=None, input=""):
    with pytest.raises(UsageError) as raised:
        pipeline_with(fields, queries, input)
    return str(raised.value)


# fmt: off
WRONG = [
    *((call, 1, ONLY_THE_EVENT) for call in (
        "now()", "random()", "getenv('X')", "uuid()", "today()", "nextval('s')", "version()",
        "current_setting('threads')", "read_text('x')", "age(t)", "hash(a)", "sum(a)", "unnest(a)",
        "current_timestamp", "CURRENT_DATE", "localtime", "(SELECT 1)", "row_number() OVER ()",
        "sleep_ms(1)", "error('x')", "range(n)", "printf('%1000000000d', 1)",
    )),
    ("try(now())", 5, ONLY_THE_EVENT),
    ("list_transform(a, lambda x: random())", 29, ONLY_THE_EVENT),
    ("'é' || lowr(a)", 8, "did you mean lower?"),
    ("main.lower(a)", 1, "nothing before it"),
    ("regexp_matches(a, '(')", 1, "missing )"),
    ("try(regexp_replace(a, '[', ''))", 5, "missing ]"),
    ("a SIMILAR TO '*'", 3, "repetition"),
    ("regexp_replace(a, 'x', '\\9')", 1, "replacement"),
    ("regexp_matches(a, b)", 19, "must be a constant"),
    ("replace(a, 'x', a)", 17, "must be a constant"),
    ("strptime(a, '%Q')", 1, "%Q"),
    ("date_trunc('fortnight', t)", 1, "fortnight"),
    ("t AT TIME ZONE 'Mars/Base'", None, "Mars/Base"),
    ("json_extract_string(a, '$[*]')", 1, "must give text"),
    ("t > TIMESTAMP '2024-13-01'", None, "is not a time"),
    ("a + 1 = 'many'", 9, "is not a number"),
    ("a < b", None, "CAST(field AS DOUBLE)"),
    ("a BETWEEN b AND c", 3, "CAST(field AS DOUBLE)"),
    ("greatest(a, b)", 1, "CAST(field AS DOUBLE)"),
    ("tags[0]", 5, "the first element is [1]"),
    ("string_split(a, ' ')[0]", 21, "the first element is [1]"),
    ("string_split(a, ' ')[*]", 21, "under [fields]"),
    ("upper(string_split(a, ' '))", 7, "array_to_string"),
    ("hour(a + 1)", 8, "to_timestamp"),
    ("lower(a, b)", 1, "takes 1 argument, not 2"),
    ("if(a, b)", 1, "takes 3 arguments"),
    ("CAST(a AS BLOB)", None, "no cast to BLOB"),
    ("CAST(a AS DECIMAL(2, 5))", None, "scale"),
    ("list_filter(a, lambda x: x <> b)", 31, "only its parameter"),
    ("lower(DISTINCT a)", 1, "plain arguments"),
    ("price * * 2", None, ""),
    ("hour(at) = 23", 6, 'write it "at"'),
    ("end - start", 1, 'write it "end"'),
    ("a = 1 AND group = 'x'", 11, 'write it "group"'),
    ("from = 'x'", 1, 'write it "from"'),
    ("price *", 7, "syntax error"),
    ("user name", 6, "double quotes"),
    ("'open", 1, ""),
    ("", 1, "write an expression"),
    ("a, b", 1, "one expression"),
    ("1 FROM 'x.csv'", 1, "one expression"),
    ("1; SELECT 2", 1, "one expression"),
    ("1; DROP TABLE batch", 1, ""),
    ("1 UNION SELECT 2", 1, "one expression"),
    ("a WHERE b", 1, "one expression"),
    ("?", 1, "not supported"),
    ("1e999", 1, "too large"),
    ("a" + " + a" * 1000, limits.LENGTH + 1, "limit of 4,000 characters"),
    ("a" + "+a" * 65, None, "limit of 64"),
    ("a" + "+a" * 1900, 1, "limit of 64"),
    ("NOT " * 990 + "a", None, "limit of 64"),
    ("repeat(" * 20 + "a" + ", n)" * 20, None, "times longer"),
    ("replace(" * 9 + "a" + ", 'x', 'xxxxxxxxxx')" * 9, None, "times longer"),
    ("nullif(" * 60 + "a" + ", 1)" * 60, None, "too intricate"),
    ("nullif(" * 60 + "a" + ", b)" * 60, None, "too intricate"),
    ("try(1 / " * 30 + "a" + ")" * 30, None, "too intricate"),
]
# fmt: on


@pytest.mark.parametrize(("text", "place", "problem"), WRONG, ids=lambda it: str(it)[:40])
def test_a_wrong_expression_is_refused_with_its_key_and_the_place(text, place, problem):
    message = refusal({"x": text})
    assert f"fields.x: at character {'' if place is None else f'{place:,}:'}" in message
    assert problem in message


def test_the_place_is_marked_under_the_expression():
    lines = refusal({"x": "a ||\n\x1b || now()".replace("\x1b", "'\x1b'")}).splitlines()
    assert lines[1:] == ["    a || ' ' || now()", "                ^"]


def test_where_must_be_a_condition():
    message = refusal({}, 'q = { kind = "count", where = "a + 1" }')
    assert "queries.q.where: at character 3: this is a number, where a condition" in message


@pytest.mark.parametrize(
    ("fields", "queries", "input", "message"),
    [
        ({"a": "b + 1", "b": "2"}, None, "", 'fields.a: uses "b", which is below it'),
        ({"a-b": "1"}, None, "", "fields.a-b: use 1 to 100 ASCII"),
        ({f"f{n}": "1" for n in range(101)}, None, "", "fields: keep at most 100"),
        ({"x": "a[*] + b[*]"}, None, "", 'fields.x: goes through two different arrays, "a[*]"'),
        (
            {},
            'q = { kind = "sum", field = "a[*].x", by = "b[*]" }',
            "",
            'queries.q: goes through two different arrays, "a[*]" and "b[*]"',
        ),
        ({}, 'q = { kind = "top", field = "[*]" }', "", "queries.q.field: [*] follows"),
        ({"t": "ts[*] + 1"}, None, 'time = "t"', 'input.time: "t" has a value for each element'),
        ({"t": "1"}, None, 'partition_by = "a[*]"', "input.partition_by: "),
    ],
)
def test_fields_that_cannot_stand_together_are_refused(fields, queries, input, message):
    assert message in refusal(fields, queries, input)


def test_a_refusal_never_shows_a_variables_value(monkeypatch):
    monkeypatch.setenv("SALT", "hunter2(")
    for text in ("regexp_matches(a, '${SALT}')", "${SALT})"):
        message = refusal({"x": text})
        assert "fields.x" in message
        assert "hunter2" not in message


@pytest.mark.parametrize("command", ["check", "scan", "worker", "publisher"])
def test_every_command_refuses_at_start_with_status_2(command, streamgauge, saved):
    text = pipeline_text(f"[queries.q]\nkind = 'count'\nwhere = {toml('random() < 0.5')}")
    stderr = streamgauge.run(command, saved(text, "pipeline.toml"), status=2).stderr
    assert "queries.q.where: at character 1: random is not among" in stderr


def test_ctrl_c_during_a_statement_is_no_failure_of_an_event():
    select("SELECT 1")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
            select("SELECT sum(hash(range)) FROM range(1000000000000)")
    finally:
        signal.signal(signal.SIGINT, before)


def test_duckdb_cannot_read_a_file_or_be_set_up_to(saved):
    path = saved("a\n1\n", "own.csv")
    with pytest.raises(SqlError, match="disabled"):
        select("SELECT * FROM read_csv(?)", parameters=(str(path),))
    with pytest.raises(SqlError, match="locked"):
        select("SET threads = 2")


@pytest.mark.parametrize(("where", "imported"), [('{ "a[*]" = 1 }', False), ('"a = 1"', True)])
def test_duckdb_is_imported_only_for_an_expression(where, imported, saved):
    text = pipeline_text(f"[queries.q]\nkind = 'count'\nwhere = {where}")
    parse_pipeline(text)
    script = (
        "import sys; from streamgauge.cli.scan import command; from pathlib import Path; "
        "command(Path(sys.argv[1]), [Path(sys.argv[2])]); print('duckdb' in sys.modules)"
    )
    files = (saved(text, "pipeline.toml"), saved('{"a": 1}\n', "events.jsonl"))
    output = subprocess.check_output([sys.executable, "-c", script, *files], text=True)
    assert output.splitlines()[-1] == str(imported)
