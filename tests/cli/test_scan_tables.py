"""`streamgauge scan`, on a pipeline with tables."""

import gzip
import json
from collections import defaultdict
from datetime import datetime

import pytest

from streamgauge.cli.file_reports import ReadingReport
from streamgauge.cli.scan import Wanted, scan
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import UsageError
from streamgauge.events.files import read_files
from streamgauge.pipeline import limits
from streamgauge.wall_clock import wall_clock
from tests.cli.in_process import invoke
from tests.cli.visits import COLUMNS, HOURLY, TABLE, printed_rows, visits
from tests.events.saving import json_lines
from tests.results.tables.simulation import COUNT, DAY, MINUTE, MONDAY, table_text
from tests.rig.pipelines import BANNED_USERS, EPOCH_MS_TIME, EVENT_COUNT, pipeline_text


@pytest.fixture
def files(saved):
    def write(body, events, input=EPOCH_MS_TIME):
        return saved(pipeline_text(body, input=input), "p.toml"), saved(json_lines(events))

    return write


def minutes(count):
    return [{"t": MONDAY + n * MINUTE} for n in range(count)]


def span_of(row):
    return [datetime.fromisoformat(row[f"period_{e}"]).timestamp() * 1000 for e in ("start", "end")]


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (HOURLY, ""),
        (HOURLY, "--partitions 3 --every 6h --by geo_city"),
        (HOURLY, "--every all --total --from 2015-09-07T10:10 --to 3h"),
        (HOURLY, "--every 1d --by site --group b"),
        (HOURLY + '\nwindow = "3h"\nwhere = "user <> \'u1\'"', "--partitions 2"),
        (HOURLY + '\nwindow = "3h"', "--total"),
        ('every = "1d"\nby = "tags[*]"', ""),
        ('every = "1h"\nby = "tags[*]"', "--total --every 1w"),
    ],
)
def test_every_figure_is_the_true_one_or_has_it_within_its_bounds(files, settings, options):
    inputs = files(table_text(settings, COLUMNS), visits())
    rows = printed_rows("scan", *inputs, "--table", "t", "--exact", *options.split())
    assert rows and all(row["period_closed"] for row in rows)
    for row in rows:
        for name in (field.removesuffix("_exact") for field in row if field.endswith("_exact")):
            value, truth = row[name], row[f"{name}_exact"]
            if isinstance(value, list):
                assert [one["estimate"] for one in value] == [one["exact"] for one in truth]
            elif name in ("users", "per_user") and value != truth:
                # These bounds may miss one time in twenty.
                assert value == pytest.approx(truth, rel=0.4)
            elif f"{name}_lower" in row and truth is not None:
                assert row[f"{name}_lower"] <= truth <= row[f"{name}_upper"], name
            else:
                assert value == truth, name


def test_the_true_figures_are_those_of_plain_counting_where_the_sketch_is_off(files):
    events = visits()
    options = ("--table", "t", "--exact", "--every", "1d", "--by", "site")
    rows = printed_rows("scan", *files(TABLE, events), *options)
    assert sum(row["n_exact"] for row in rows) == len(events)
    assert any(row["users"] != row["users_exact"] for row in rows)
    for row in rows:
        start, end = span_of(row)
        own = [one for one in events if start <= one["t"] < end and one["site"] == row["site"]]
        users = len({one["user"] for one in own})
        assert (row["users_exact"], row["per_user_exact"]) == (users, len(own) / users)
    fields = list(rows[0])
    at = fields.index("users")
    assert fields[at : at + 4] == ["users", "users_lower", "users_upper", "users_exact"]


def test_a_true_figure_never_takes_the_name_of_a_users_column_or_group(files):
    columns = f'{COUNT}\nn_exact = {{ formula = "n * 2" }}'
    inputs = files(table_text('every = "1d"\nby = "N_exact_"', columns), minutes(3))
    result = invoke("scan", *inputs, "--table", "t", "--exact", "--json")
    row = json.loads(result.stdout)
    names = ("n", "n_exact__", "n_exact", "n_exact_exact", "N_exact_")
    assert [row[name] for name in names] == [3, 3, 6, 6, None]
    assert "the true n is n_exact__" in result.stderr


def test_the_truth_shows_what_max_groups_left_out(files):
    events = [{"t": MONDAY, "site": site} for site in "abcc"]
    inputs = files(table_text('every = "1d"\nby = "site"\nmax_groups = 2'), events)
    result = invoke("scan", *inputs, "--table", "t", "--total", "--exact", "--json")
    assert [json.loads(result.stdout)[name] for name in ("n", "n_exact")] == [2, 4]
    assert "(too_many_groups)" in result.stderr
    assert "`max_groups` left out 2 events" in result.stderr


@pytest.mark.parametrize("window", ["", 'window = "8h"'])
def test_a_plain_scan_shows_the_last_rows_that_the_whole_table_has(files, window):
    # Just past the first piece, so that the last rows of a window reach back into it.
    events = minutes(2_200)
    inputs = files(EVENT_COUNT + table_text(f'every = "1m"\n{window}'), events[5:] + events[:5])
    answers, last = invoke("scan", *inputs, "--exact").stdout.split("table t, its last 10 rows:\n")
    whole = invoke("scan", *inputs, "--table", "t", "--exact", "--from", "20m").stdout.splitlines()
    assert "2,200" in answers
    assert [line.split() for line in last.splitlines()[2:]] == [one.split() for one in whole[-10:]]


def test_a_plain_scan_keeps_only_the_pieces_of_its_last_rows(files):
    path, file = files(table_text(), minutes(30_000))
    pipeline, held = load_pipeline(path), {}
    for last in (None, 11):
        parts, wanted = read_files([file], pipeline), Wanted(pipeline, last)
        results, _ = scan(pipeline, parts, 1, ReadingReport(pipeline), wanted)
        source = results.table_source("t", 0)
        held[last] = len(source.history.parts[0].pieces.pieces)
    assert held[11] <= 1 < 10 < held[None]


def test_a_table_has_only_the_events_that_pass_the_filters(files, saved):
    saved("u1\n", "banned.txt")
    events = [{"t": MONDAY, "user": user} for user in ("u1", "u2", "u1", "u3")]
    inputs = files(BANNED_USERS + EVENT_COUNT + table_text(), events)
    (row,) = printed_rows("scan", *inputs, "--table", "t", "--exact")
    assert (row["n"], row["n_exact"]) == (2, 2)


def test_json_without_a_table_has_only_snapshots(files):
    (snapshot,) = printed_rows("scan", *files(EVENT_COUNT + table_text(), minutes(3)))
    assert (snapshot["query"], snapshot["estimate"]) == ("events", 3)
    result = invoke("scan", *files(table_text(), minutes(3)), "--json")
    assert result.stdout == ""
    assert "add --table" in result.stderr


def test_a_pipeline_of_only_tables_shows_each_of_them(files):
    body = table_text() + table_text('every = "1d"', name="days")
    lines = invoke("scan", *files(body, minutes(2))).stdout.splitlines()
    assert [line.split() for line in lines if not line.startswith(("period", "─"))] == [
        *(["table", "t:"], ["2015-09-07T00:00Z", "1"], ["2015-09-07T00:01Z", "1"]),
        *([], ["table", "days:"], ["2015-09-07", "2"]),
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *((one, "add --table TABLE") for one in ("--csv", "--total", "--from 1d", "--by site")),
        ("--table events", "is a query, not a table"),
        ("--table tt", 'did you mean "t"'),
        ("--table t --every 90s", "not made of whole periods"),
        ("--table t --json --csv", "choose one"),
    ],
)
def test_wrong_options_are_refused_before_any_file_is_read(files, options, cause):
    path, _ = files(EVENT_COUNT + table_text(), [])
    with pytest.raises(UsageError, match=cause):
        invoke("scan", path, "absent.jsonl", *options.split())


def test_too_many_periods_are_refused_before_the_rest_is_read(files, monkeypatch):
    path, file = files(table_text(), minutes(50_000))
    pipeline = load_pipeline(path)
    monkeypatch.setattr(limits, "PERIODS", 1_000)
    report = ReadingReport(pipeline)
    with pytest.raises(UsageError, match=r'tables\.t\.every: .* 1,000 periods of "1m": choose'):
        scan(pipeline, read_files([file], pipeline), 2, report)
    assert report.events < 50_000


def test_one_stray_time_does_not_count_as_many_periods(files):
    rows = printed_rows("scan", *files(table_text(), [{"t": 0}, *minutes(1)]), "--table", "t")
    assert [row["period_start"][:4] for row in rows] == ["1970", "2015"]


def test_a_span_counts_back_from_the_newest_event_even_in_the_future(files):
    today = wall_clock() // DAY * DAY
    events = [{"t": today + days * DAY} for days in (40, 50, -3, 0, 49)]
    inputs = files(table_text('every = "1d"'), events, EPOCH_MS_TIME + 'max_future = "100d"')
    rows = printed_rows("scan", *inputs, "--table", "t", "--from", "2d")
    assert [span_of(row)[0] for row in rows] == [today + 49 * DAY, today + 50 * DAY]


def test_a_table_over_events_without_times_warns(files):
    result = invoke("scan", *files(table_text(), minutes(3), input=""), "--table", "t")
    assert "set input.time" in result.stderr


def test_a_misspelt_field_is_named_when_it_leaves_no_rows(files):
    body = table_text('every = "1m"\nwhere = { stauts = 200 }')
    result = invoke("scan", *files(body, visits(9)), "--table", "t", "--csv")
    assert result.stdout.startswith("row_key,") and result.stdout.count("\n") == 1
    assert "t: no rows" in result.stderr
    assert 'did you mean "status"?' in result.stderr


def test_the_hours_of_real_edits_are_those_of_plain_counting(saved, shared_data):
    file, users = shared_data("wikipedia-edits.jsonl.gz"), defaultdict(set)
    for edit in map(json.loads, gzip.decompress(file.read_bytes()).splitlines()):
        users[edit["time"][:13]].add(edit["user"])
    body = table_text('every = "1m"', 'users = { kind = "distinct", field = "user" }')
    path = saved(pipeline_text(body, input='time = "time"'), "p.toml")
    rows = printed_rows("scan", path, file, "--table", "t", "--every", "1h", "--exact")
    assert {row["period_start"][:13]: row["users_exact"] for row in rows} == {
        hour: len(seen) for hour, seen in users.items()
    }
