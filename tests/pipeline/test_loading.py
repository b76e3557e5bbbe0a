import codecs
from pathlib import Path

import pytest

from streamgauge.engine.kinds import KINDS
from streamgauge.engine.loading import load_pipeline, parse_pipeline
from streamgauge.errors import UsageError
from streamgauge.pipeline.queries import Condition
from tests.rig.pipelines import pipeline_text

FULL = Path(__file__).with_name("full.toml")
COUNT = 'kind = "count"\n'
ALLOW = '[[filters]]\nname = "f"\nkind = "allow"\nfield = "x"\n'
TOP, SAMPLE, MOMENT = (f'kind = "{kind}"\nfield = "x"\n' for kind in ("top", "sample", "moment"))


def text_of(query=COUNT, input="", **more):
    return pipeline_text(f"[queries.q]\n{query}", input=input, **more)


def refusal(text):
    with pytest.raises(UsageError) as caught:
        parse_pipeline(text, Path("my.toml"))
    assert str(caught.value).startswith("my.toml: ")
    return str(caught.value).removeprefix("my.toml: ")


def test_a_full_file_gives_its_settings():
    pipeline = load_pipeline(FULL)
    assert pipeline.kafka == {"bootstrap.servers": "127.0.0.1:9092", "session.timeout.ms": 6000}
    assert [(one.kind, one.capacity) for one in pipeline.filters] == [
        ("allow", 10**6),
        ("first_seen", 10**6),
    ]
    assert pipeline.queries["editors"].where == {
        "isRobot": False,
        "delta": Condition(gt=0, le=2.5),
        "city": Condition(among=("Zürich", 1)),
    }
    assert [pipeline.queries[name].window_ticks for name in ("editors", "recent")] == [3600000, 24]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("bom", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_every_way_of_saving_gives_the_same_pipeline(tmp_path, encoding, bom, ending):
    text = bom + FULL.read_text(encoding="utf-8").replace("\n", ending)
    (tmp_path / "p.toml").write_bytes(text.encode(encoding))
    assert load_pipeline(tmp_path / "p.toml") == load_pipeline(FULL)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'\nname = "caf\xe9"', "line 2 is not valid UTF-8: save the file as UTF-8"),
        (codecs.BOM_UTF16_LE + b"n", "not valid UTF-16"),
        (b"#" * (2**20 + 1), "at most 1 MiB"),
        (b"", "name: is missing"),
        (None, "cannot read the pipeline file: No such file"),
    ],
    ids=["code page", "cut off", "huge", "empty", "absent"],
)
def test_an_unreadable_file_is_refused_with_the_cause(tmp_path, data, message):
    if data is not None:
        (tmp_path / "p.toml").write_bytes(data)
    with pytest.raises(UsageError, match=message):
        load_pipeline(tmp_path / "p.toml")


def test_a_key_file_is_found_beside_the_pipeline(tmp_path):
    pipeline = parse_pipeline(text_of(input=ALLOW + 'keys = "lists/k.txt"'), tmp_path / "p.toml")
    assert pipeline.filters[0].keys == str(tmp_path / "lists" / "k.txt")


MISTAKES = [
    (text_of(COUNT + 'windw = "1h"'), "queries.q.windw", "did you mean `window`?"),
    (text_of(COUNT + 'half-life = "1h"'), "queries.q.half-life", "did you mean `half_life`?"),
    (text_of(COUNT + "k = 3"), "queries.q.k", "not an option of count, only of top"),
    (text_of(COUNT + "seed = 3"), "queries.q.seed", "move it to the top of the file"),
    (text_of(input="latenes = 1"), "input.latenes", "did you mean `lateness`?"),
    (text_of('kind = "distnct"'), "queries.q.kind", 'did you mean "distinct"?'),
    (text_of('field = "x"'), "queries.q.kind", 'set it to one of "count"'),
    (text_of('kind = "sum"'), "queries.q.field", "add `field = ...` under queries.q"),
    (text_of('kind = "sum"\nfield = ["a", "b"]'), "queries.q.field", "a string in quotes"),
    (text_of(input='format = "JSON"'), "input.format", 'did you mean "json"?'),
    (text_of(COUNT + "where = { a = { gte = 1 } }"), "queries.q.where.a.gte", "mean `ge`?"),
    (text_of(COUNT + 'where = { user.name = "x" }'), "queries.q.where.user.name", '"user.name" ='),
    (text_of(COUNT + "where = { a = [1, 2] }"), "queries.q.where.a", "{ in = [...] }"),
    (text_of(COUNT + "where = { a = 2020-01-01 }"), "queries.q.where.a", "a string in quotes"),
    (text_of(COUNT + "where = { a = {} }"), "queries.q.where.a", "no comparison"),
    (text_of(COUNT + "where = { a = { in = [] } }"), "queries.q.where.a.in", "is empty"),
    (text_of(COUNT + "where = { a = { gt = true } }"), "queries.q.where.a.gt", "use eq or ne"),
    (text_of(COUNT + "where = { a = { gt = 2, le = 2 } }"), "queries.q.where.a", "no value can"),
    (text_of(COUNT + "error = 2"), "queries.q.error", "from 0.001 to 0.5"),
    (text_of(COUNT + "error = nan"), "queries.q.error", "finite"),
    (text_of(COUNT + 'error = "2%"'), "queries.q.error", "must be a number"),
    (text_of(COUNT + 'error = "0.1"'), "queries.q.error", "a number, without quotes"),
    (text_of(COUNT + "window = 0"), "queries.q.window", "from 1 to"),
    (text_of(COUNT + "window = true"), "queries.q.window", "must be"),
    (text_of(COUNT + 'window = "100"'), "queries.q.window", "drop the quotes for events"),
    (text_of(COUNT + 'window = "1 hour"'), "queries.q.window", "not a duration"),
    (text_of(COUNT + 'window = "0s"'), "queries.q.window", "longer than zero"),
    (text_of(COUNT + "window = 5\ndecay = 0.1"), "queries.q.decay", "combined with window"),
    (text_of(COUNT + "decay = 1"), "queries.q.decay", "out of range"),
    (text_of(COUNT + "by = []"), "queries.q.by", "from 1 to 16 fields"),
    (text_of(COUNT + 'by = ["a", "a"]'), "queries.q.by", "twice"),
    (text_of(COUNT + "alert = {}"), "queries.q.alert", "set `above` or `below`"),
    (text_of(COUNT + "alert = { above = 1, below = 2 }"), "queries.q.alert", "always fire"),
    (text_of(TOP + "k = 0"), "queries.q.k", "from 1 to 10,000"),
    (text_of(TOP + f"k = {2**70}"), "queries.q.k", "too large"),
    (text_of(MOMENT + "order = 11"), "queries.q.order", "from 0 to 10"),
    (text_of(MOMENT + 'order = 0\nmethod = "ams"'), "queries.q.method", "use distinct"),
    (text_of(SAMPLE), "queries.q", "exactly one of"),
    (text_of(SAMPLE + 'fraction = "1/0"'), "queries.q.fraction", 'such as "1/10"'),
    (text_of(SAMPLE + "fraction = 0.1"), "queries.q.fraction", 'such as "1/10"'),
    (text_of(SAMPLE + "max_events = 9\nforward = true"), "queries.q.forward", "fixed `fraction`"),
    (text_of(name="a{b}"), "name", "ASCII letters"),
    (text_of(name="a.b"), "name", "ASCII letters"),
    (text_of(COUNT + '[queries."a/b"]\n' + COUNT), 'queries."a/b"', "ASCII letters"),
    (text_of(topic="a, b"), "input.topic", "go in a list"),
    (text_of(topic=[]), "input.topic", "at least one"),
    (text_of(top="seed = -1"), "seed", "out of range"),
    (text_of(input="keyed = true"), "input.keyed", "set `partition_by`"),
    (text_of(input='time_format = "%Y"'), "input.time_format", "set `time`"),
    (text_of(input='time = "t"\ntime_format = "yyyy-MM"'), "input.time_format", "strptime"),
    (text_of(input='timezone = "localtime"'), "input.timezone", "Europe/Berlin"),
    (text_of(input='timezone = "Europe"'), "input.timezone", "Europe/Berlin"),
    (text_of(input='encoding = "base64"'), "input.encoding", "cp1252"),
    (text_of(input='delimiter = "tab"'), "input.delimiter", "one character"),
    (text_of(input='[checkpoint]\ninterval = "1ms"'), "checkpoint.interval", '"10ms" to "1h"'),
    (text_of(input='[kafka]\na.b = 1\n"a.b" = 2'), 'kafka."a.b"', "set twice"),
    (text_of(input='[filters]\nname = "f"'), "filters", "[[filters]]"),
    (text_of(input=ALLOW + 'ttl = "1h"'), "filters[0].ttl", "only of first_seen"),
    (text_of(input=ALLOW + f"bits = {2**40}"), "filters[0].bits", "out of range"),
    (text_of(input=ALLOW + "false_positive_rate = 0"), "filters[0].false_positive_rate", "range"),
    (text_of(input=ALLOW + ALLOW), "filters[1].name", "rename one"),
    (text_of(input=ALLOW.replace("allow", "first_seen")), "filters[0].capacity", "is missing"),
    (
        text_of(input=ALLOW + "capacity = 10_000_000_000\nhashes = 1"),
        "filters[0]",
        "more than 16 GiB",
    ),
    (
        text_of(COUNT + "forward = true", ALLOW.replace('"f"', '"q"') + "forward = true"),
        "filters[0].name",
        "same topic",
    ),
    (pipeline_text(), "queries", "nothing is asked"),
    (pipeline_text('[[queries]]\nkind = "count"'), "queries", "[queries.NAME]"),
    (text_of(COUNT + "window = 1h"), "not valid TOML", "durations go in quotes"),
    (text_of("kind = \u201ccount\u201d"), "not valid TOML", "typographic quotes"),
    (text_of(input=ALLOW + r'keys = "C:\lists\k"'), "not valid TOML", "single quotes"),
]


@pytest.mark.parametrize(("text", "key", "fix"), MISTAKES, ids=[key for _, key, _ in MISTAKES])
def test_a_mistake_is_refused_with_the_file_the_key_and_the_fix(text, key, fix):
    message = refusal(text)
    assert message.startswith(f"{key}: ")
    assert fix in message


def test_a_pipeline_cannot_read_a_topic_that_it_writes():
    topics = parse_pipeline(text_of(COUNT + "forward = true")).topics
    published = (topics.estimates, topics.alerts, topics.partials)
    for topic in (*published, topics.rejected, topics.repartition, topics.events["q"]):
        assert "writes to" in refusal(text_of(topic=topic))


def test_the_longest_names_make_a_legal_topic():
    forwarder = ALLOW.replace('"f"', f'"{"f" * 100}"') + "forward = true"
    pipeline = parse_pipeline(text_of(input=forwarder, name="n" * 100))
    assert len(pipeline.topics.events["f" * 100]) <= 249
    assert refusal(text_of(name="n" * 101)).startswith("name: ")


def test_variables_expand_in_strings_and_stand_for_numbers(monkeypatch):
    monkeypatch.setenv("SG_PASS", 'a"b${SG_K}\n')
    monkeypatch.setenv("SG_K", "25")
    source = '[kafka]\nsasl.password = "${SG_PASS}"\nclient.id = "$${SG_K} $5 ${SG_K}" # ${UNSET}'
    pipeline = parse_pipeline(text_of(TOP + 'k = "${SG_K}"', source))
    assert pipeline.kafka == {"sasl.password": 'a"b${SG_K}\n', "client.id": "${SG_K} $5 25"}
    assert pipeline.queries["q"].k == 25


def test_a_variable_that_is_unset_or_misspelt_is_named():
    assert "SG_UNSET is not set" in refusal(text_of(topic="${SG_UNSET}"))
    assert "${NAME}" in refusal(text_of(topic="${SG UNSET}"))


def test_addresses_given_outside_the_file_win_and_need_no_variable():
    source = '[kafka]\nbootstrap.servers = "${SG_UNSET}"\n[redis]\nurl = "${SG_UNSET}"'
    pipeline = parse_pipeline(text_of(input=source), kafka="k:1", redis="redis://r")
    assert (pipeline.kafka["bootstrap.servers"], pipeline.redis.url) == ("k:1", "redis://r")


def test_no_refusal_shows_what_came_from_the_environment(monkeypatch):
    monkeypatch.setenv("SG_SECRET", "hunter2 \\ {/}")
    lines = FULL.read_text(encoding="utf-8").splitlines()
    refused = 0
    for number, line in enumerate(lines):
        if " = " in line:
            changed = line.split(" = ")[0] + ' = "${SG_SECRET}"'
            try:
                parse_pipeline("\n".join([*lines[:number], changed, *lines[number + 1 :]]))
            except UsageError as error:
                refused += 1
                assert "hunter2" not in str(error)
    assert refused > 20


@pytest.mark.parametrize("line", ["password = hunter2", 'password = "hunter2', "x = ['hunter2']"])
def test_no_refusal_shows_a_password_written_in_the_file(line):
    assert "hunter2" not in refusal(text_of(input=f"[kafka]\n{line}"))


USUAL_NAMES = {
    "quantile": "median percentile percentiles p50 p95 p99 P99.9 approx_quantile meidan",
    "mean": "avg average AVG Mean averge",
    "distinct": "unique uniques cardinality count_distinct approx_count_distinct countDistinct",
    "stddev": "std stdev variance stddev_samp std_dev StdDev",
    "top": "topk top-k topN top10 heavy_hitters TOP",
    "min": "minimum",
    "max": "maximum",
    "sum": "total",
    "first": "earliest",
    "last": "latest",
}


@pytest.mark.parametrize("kind", USUAL_NAMES)
def test_a_usual_name_for_a_kind_is_refused_with_ours(kind):
    for name in USUAL_NAMES[kind].split():
        assert f'did you mean "{kind}"?' in refusal(text_of(f'kind = "{name}"\nfield = "x"')), name


@pytest.mark.parametrize("kind", [kind.tag() for kind in KINDS])
def test_no_alias_hides_a_kinds_own_name_in_capitals(kind):
    assert f'did you mean "{kind}"?' in refusal(text_of(f'kind = "{kind.upper()}"'))


def test_a_percentile_is_pointed_to_q_and_its_range():
    assert "at the quantile `q`" in refusal(text_of('kind = "p99"\nfield = "x"'))
    assert "such as 0.99" in refusal(text_of('kind = "quantile"\nfield = "x"\nq = 99'))


def test_a_kind_like_no_other_is_refused_with_all_of_them():
    assert 'choose from "count", "sum"' in refusal(text_of('kind = "join"'))
