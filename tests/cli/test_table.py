"""`streamgauge table` and `status` on a running table, and the other commands beside one."""

import json

import pytest
from confluent_kafka import Producer

from streamgauge.cli.row_output import RowForm
from streamgauge.cli.table import print_table
from streamgauge.cli.table_status import watermark_line
from streamgauge.client.view import read_view
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.watermark import Hold
from streamgauge.store.checkpoints.pieces import expire_pieces
from tests.cli.in_process import invoke
from tests.cli.visits import TABLE, printed_rows, visits
from tests.events.saving import json_lines
from tests.results.tables.simulation import MINUTE, MONDAY, table_text
from tests.rig.pipelines import EPOCH_MS_TIME, EVENT_COUNT, pipeline_text


def minutes(first, last, **fields):
    return [{"t": MONDAY + n * MINUTE, **fields} for n in range(first, last)]


def piece_refs(rig):
    index = rig.checkpoints.piece_index(rig.tp())
    return index, index.read(1, rig.head().manifest().pieces).refs


def test_table_gives_the_rows_of_scan_and_marks_the_open_ones(rig, saved):
    events = sorted(visits(), key=lambda event: event["t"])
    rig.create(body=TABLE, input=EPOCH_MS_TIME).send_values(events)
    rig.catch_up()
    scan = ("scan", rig.path, saved(json_lines(events)), "--partitions", 2, "--table", "t")
    for options in ("", "--every 6h --by site --by geo.city", "--from 5h --by site --group a"):
        live = printed_rows("table", rig.path, "t", *options.split())
        assert (live[0]["period_closed"], live[-1]["period_closed"]) == (True, False)
        closed = [
            row | {"period_closed": True, "row_version": row["row_version"] | 1} for row in live
        ]
        assert closed == printed_rows(*scan, *options.split())
    *_, before, last = invoke("table", rig.path, "t", "--total").stdout.splitlines()
    assert last.endswith(" open") and "open" not in before


def test_events_left_out_are_reported_by_table_and_status(rig):
    body = table_text('every = "1m"\nby = "site"\nkeep = "10m"\nmax_groups = 1')
    rig.create(1, body=body, input=EPOCH_MS_TIME).send_values(minutes(0, 600, site="a"))
    rig.worker(), rig.publisher()

    def status():
        return printed_rows("status", rig.path)[0]["tables"]["t"]

    rig.run_until(lambda: status()["closed_until"] == "2015-09-07T09:58:00.000Z")
    rig.send_values(minutes(0, 3, site="a") + minutes(599, 600, site="b"))
    rig.run_until(lambda: (status()["lost_events"], status()["refused_events"]) == (3, 1))
    assert status()["kept_from"] == "2015-09-07T09:47:00.000Z"
    table = invoke("table", rig.path, "t", "--json", "--from", "1d")
    assert json.loads(table.stdout.splitlines()[0])["period_start"] == "2015-09-07T09:47:00Z"
    assert "before 2015-09-07T09:47:00.000Z have left `keep`" in table.stderr
    for text in (table.stderr, invoke("status", rig.path).stdout):
        assert "t: 3 events came too late for `keep`" in text
        assert "t: `max_groups` left out 1 event;" in text


def test_status_names_the_partition_that_holds_the_watermark_and_why(rig):
    rig.create(body=table_text(), input=EPOCH_MS_TIME)
    assert "watermark unknown: no worker has written" in invoke("status", rig.path).stdout
    rig.send_values(minutes(0, 3_000), partition=0)
    rig.send_values(minutes(0, 50), partition=1)
    rig.worker()

    def states():
        return [(one["state"], one["holds_watermark"]) for one in printed_rows("status", rig.path)]

    rig.step_until(lambda: states() == [("caught up", False), ("caught up", True)])
    rig.step_until(lambda: printed_rows("status", rig.path)[0]["watermark_reason"] == "events")
    first, second = printed_rows("status", rig.path)
    assert first["watermark"] == second["watermark"] == "2015-09-07T00:48:00.000Z"
    index, refs = piece_refs(rig)
    stored = sum(rig.redis.strlen(key) for ref in refs for key in index.chunk_keys(ref))
    assert first["tables"]["t"]["history_bytes"] > stored > second["tables"]["t"]["history_bytes"]

    producer = Producer({"bootstrap.servers": rig.address, "transactional.id": rig.name})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(rig.topic, json.dumps(minutes(50, 51)[0]), partition=1)
    producer.flush(60)
    rig.step_until(lambda: states()[1] == ("open transaction", True))
    assert f"held by {rig.topic}/1, which has a transaction" in invoke("status", rig.path).stdout
    producer.commit_transaction(60)
    rig.step_until(lambda: states()[1][0] == "caught up")


def test_every_reason_for_the_watermark_has_words_of_its_own():
    assert len({watermark_line(None, reason, "in/0") for reason in Hold}) == len(Hold)


def test_a_partition_with_no_worker_is_warned_of(rig, capsys):
    rig.create(1, body=table_text(), input=EPOCH_MS_TIME).send_values(minutes(0, 2))
    rig.catch_up()
    for silence in (0, 10 * MINUTE):
        view = read_view(rig.pipeline, at=rig.head().heartbeat().at + silence)
        print_table(view, "t", RowOptions(), RowForm.JSON)
        printed = capsys.readouterr()
        assert len(printed.out.splitlines()) == 2
        assert ("(partition_stale)" in printed.err) == (silence > 0)


def test_a_piece_that_expires_meanwhile_is_got_round_and_a_lost_one_is_named(rig, capsys):
    rig.create(1, body=table_text(), input=EPOCH_MS_TIME).send_values(minutes(0, 7_000))
    rig.catch_up()
    (index, refs), earlier = piece_refs(rig), rig.view()
    expire_pieces(rig.redis, [index.piece(refs[0])])
    rig.redis.delete(*index.chunk_keys(refs[0]))
    print_table(earlier, "t", RowOptions(), RowForm.JSON)
    assert len(capsys.readouterr().out.splitlines()) == 7_000 - len(index.piece(refs[0]).summary)

    rig.redis.delete(*index.chunk_keys(refs[1]))
    with pytest.raises(StreamgaugeError, match=r"missing from Redis.*restart the workers"):
        invoke("table", rig.path, "t")
    rig.catch_up()
    assert len(printed_rows("table", rig.path, "t")) == 7_000


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("table events", "`streamgauge query PIPELINE events`"),
        ("table t --from yesterday", "write a date"),
        ("table t --by site", "grouped by no field"),
        ("table t --csv --json", "choose one"),
        ("table t --csv --schema", "leave out --csv"),
        *((f"{one} t", "`streamgauge table PIPELINE t`") for one in ("query", "watch", "export")),
    ],
)
def test_a_mistake_is_named_before_any_server_is_needed(saved, call, cause):
    command, *rest = call.split()
    with pytest.raises(UsageError, match=cause):
        invoke(command, saved(pipeline_text(EVENT_COUNT + table_text()), "p.toml"), *rest)


@pytest.mark.parametrize("command", ["query", "watch"])
def test_a_pipeline_of_only_tables_is_pointed_to_table(saved, command):
    with pytest.raises(UsageError, match=r"only tables \(t\): `streamgauge table"):
        invoke(command, saved(pipeline_text(table_text()), "p.toml"))


def test_reset_forgets_the_rows_of_a_pipeline_of_only_tables(rig):
    rig.create(1, body=table_text(), input=EPOCH_MS_TIME).send_values(minutes(0, 3_000))
    rig.catch_up()
    assert f"{rig.name}.tables.t" in invoke("reset", rig.path, "--yes", "--from-now").stdout
    rig.send_values(minutes(5, 7))
    rig.catch_up()
    assert len(printed_rows("table", rig.path, "t")) == 2


def test_run_has_sent_every_closed_row_when_it_ends(rig, saved, streamgauge):
    rig.create(1, body=table_text('every = "1m"\nkeep = "5m"'), input=EPOCH_MS_TIME)
    file = saved(json_lines(minutes(0, 70_000)))
    done = streamgauge.run("run", rig.path, "--load", file, "--until-caught-up")
    assert len(rig.output("tables.t")) == 70_000 - 2
    assert done.stdout.startswith("table t") and done.stderr == ""


def test_run_shows_the_last_rows_of_a_pipeline_of_only_tables(saved, streamgauge):
    path = saved(pipeline_text(table_text(), input=EPOCH_MS_TIME), "p.toml")
    file = saved(json_lines(minutes(0, 3_000)))
    done = streamgauge.run("run", path, "--load", file, "--until-caught-up")
    title, _, _, *rows = done.stdout.splitlines()
    assert (title, len(rows), done.stderr) == ("table t, its last 10 rows:", 10, "")
    assert rows[0].split() == ["2015-09-09T01:50Z", "1"]
    assert rows[-1].split() == ["2015-09-09T01:59Z", "1", "open"]
