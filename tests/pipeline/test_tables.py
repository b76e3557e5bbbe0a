import pytest

from streamgauge.engine.loading import parse_pipeline
from streamgauge.errors import UsageError
from streamgauge.pipeline.periods import DAY
from tests.results.tables.simulation import COUNT, table_pipeline, table_text
from tests.rig.pipelines import pipeline_text

MINUTELY = 'every = "1m"\n'
USERS = 'users = { kind = "distinct", field = "user" }\n'


def refusal(*arguments, **options):
    with pytest.raises(UsageError) as caught:
        table_pipeline(*arguments, **options)
    return str(caught.value).removeprefix("pipeline.toml: ")


@pytest.mark.parametrize(
    "every", ["7m", "5h", "2d", "7d", "31d", "2w", "3mo", "1y", "0s", "50ms", ""]
)
def test_a_period_that_does_not_divide_the_day_is_refused(every):
    message = refusal(f'every = "{every}"')
    assert message.startswith("tables.t.every: ")
    assert "divides 24h" in message


@pytest.mark.parametrize(
    ("settings", "key", "cause"),
    [
        ("", "every", "is missing"),
        ("every = 60", "every", "string"),
        (MINUTELY + 'timezone = "Mars/Olympus"', "timezone", "no time zone"),
        (MINUTELY + 'timezone = "localtime"', "timezone", "no time zone"),
        (MINUTELY + 'window = "90s"', "window", "whole periods"),
        (MINUTELY + 'window = "30s"', "window", "whole periods"),
        (MINUTELY + 'window = "2d"', "window", "1,440"),
        (MINUTELY + "window = 5", "window", "string"),
        ('every = "1d"\nwindow = "1mo"', "window", "whole periods"),
        ('every = "1mo"\nwindow = "31d"', "window", "whole periods"),
        ('every = "1s"\nkeep = "12d"', "keep", "900,000 periods"),
        (MINUTELY + 'keep = "forever"', "keep", "not a duration"),
        (MINUTELY + 'keep = "0mo"', "keep", "not a duration"),
        (MINUTELY + 'early = "0s"', "early", "longer than zero"),
        (MINUTELY + "max_groups = 0", "max_groups", "out of range"),
        (MINUTELY + 'where = "now() > 1"', "where", "now"),
        (MINUTELY + 'by = ["a[*]", "b[*]"]', "by", "two different arrays"),
        (MINUTELY + 'by = ["geo.city", "geo_city"]', "by", '"geo_city" clashes'),
        (MINUTELY + 'by = "row.key"', "by", "a field of every row"),
        (MINUTELY + 'by = "$$"', "by", "no letter or digit"),
        (MINUTELY + 'by = "N"', "columns.n", 'clashes with by "N"'),
        (MINUTELY + 'evry = "1m"', "evry", "did you mean `every`"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_key(settings, key, cause):
    message = refusal(settings)
    assert message.startswith(f"tables.t.{key}: ")
    assert cause in message


@pytest.mark.parametrize(
    ("columns", "key", "cause"),
    [
        ("", "", "from 1 to 100 columns"),
        ('n = "count"', ".n", "{ kind ="),
        ('n = { field = "x" }', ".n.kind", "set it to one of"),
        ('n = { kind = "avg", field = "x" }', ".n.kind", 'did you mean "mean"'),
        ('"a-b" = { kind = "count" }', ".a-b", "ASCII letters"),
        ('n = { kind = "sample", field = "x", fraction = "1/2" }', ".n.kind", "cannot be a column"),
        ('n = { kind = "count", by = "x" }', ".n.by", "set it on the table"),
        ('n = { kind = "count", window = "1m" }', ".n.window", "set it on the table"),
        ('n = { kind = "count", max_groups = 5 }', ".n.max_groups", "set it on the table"),
        ('n = { kind = "count", half_life = "1m" }', ".n.half_life", "not an option of a column"),
        ('n = { kind = "count", decay = 0.1 }', ".n.decay", "not an option of a column"),
        ('n = { kind = "count", forward = true }', ".n.forward", "not an option of a column"),
        ('n = { kind = "moment", field = "x", method = "ams" }', ".n", "cannot merge periods"),
        ('n = { kind = "quantile", field = "x", q = 99 }', ".n.q", "out of range"),
        ('n = { kind = "count", where = "x >" }', ".n.where", "at character"),
        ('n = { kind = "count", alert = { min_events = 3 } }', ".n.alert", "no line to cross"),
        (USERS + 'users_lower = { kind = "count" }', ".users_lower", "clashes with columns.users"),
        ('period_start = { kind = "count" }', ".period_start", "a field of every row"),
        ('r = { formula = "n / 2" }\n' + COUNT, ".r.formula", '"n", which is a later column'),
        ('r = { formula = "r + 1" }', ".r.formula", "this column itself"),
        (USERS + 'r = { formula = "user * 2" }', ".r.formula", 'did you mean "users"'),
        ('l = { kind = "top", field = "x" }\nr = { formula = "l" }', ".r.formula", "a list"),
        (COUNT + '\nr = { formula = "n % 2" }', ".r.formula", "at character 3"),
        (COUNT + '\nr = { formula = "n ** 2" }', ".r.formula", "at character 4"),
        (COUNT + '\nr = { formula = "abs(n)" }', ".r.formula", "at character 4"),
        (COUNT + '\nr = { formula = "(n" }', ".r.formula", "closing bracket"),
        (COUNT + '\nr = { formula = "n)" }', ".r.formula", "at character 2"),
        (COUNT + '\nr = { formula = "1e999" }', ".r.formula", "finite number"),
        (COUNT + '\nr = { formula = "" }', ".r.formula", "at character 1"),
        (COUNT + '\nr = { formula = "n", alert = {} }', ".r.alert", "no line to cross"),
        (COUNT + '\nr = { kind = "count", formula = "n" }', ".r.formula", "not an option of count"),
    ],
)
def test_a_wrong_column_is_refused_with_its_key(columns, key, cause):
    message = refusal(MINUTELY, columns)
    assert message.startswith(f"tables.t.columns{key}: ")
    assert cause in message


def test_queries_and_tables_share_one_set_of_names():
    assert "a query is named" in refusal(more='[queries.t]\nkind = "count"')


def test_min_events_is_only_for_columns():
    query = '[queries.q]\nkind = "count"\nalert = { above = 1, min_events = 5 }'
    assert refusal(more=query).startswith("queries.q.alert.min_events: is only for")


@pytest.mark.parametrize("topic", ["test.tables.t", "test.progress"])
def test_a_tables_topics_cannot_be_the_input_but_are_free_without_one(topic):
    with pytest.raises(UsageError, match="writes to"):
        parse_pipeline(pipeline_text(table_text(), topic=topic))
    assert parse_pipeline(pipeline_text('[queries.q]\nkind = "count"', topic=topic))


def test_a_row_has_the_groups_then_each_column_with_bounds_where_it_can_be_inexact():
    formulas = '\nhalf = { formula = "n / 2" }\neach = { formula = "half / users" }'
    table = table_pipeline(
        MINUTELY + 'by = ["geo.city", "tags[*]", "$key"]', USERS + COUNT + formulas
    )
    assert " ".join(table.tables["t"].row_fields()) == (
        "row_key period_start period_end geo_city tags key users users_lower users_upper n half "
        "each each_lower each_upper period_closed row_version row_warnings"
    )


@pytest.mark.parametrize(("every", "days"), [("1s", 1), ("1m", 1), ("6h", 100), ("1d", 400)])
def test_keep_is_by_default_the_longer_of_a_day_and_400_periods(every, days):
    assert table_pipeline(f'every = "{every}"').tables["t"].keep_ms == days * DAY
