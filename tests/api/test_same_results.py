"""`Engine`, `scan`, `Client` and the topics of workers with a publisher all say the same."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamgauge import Client, Engine, Pipeline, StreamgaugeError, StreamgaugeWarning, UsageError
from tests.api.shop import LAST_FEW, SHOP, as_json, at, orders, pipeline_of
from tests.cli.in_process import invoke
from tests.events.saving import json_lines
from tests.rig.pipelines import BANNED_USERS, EPOCH_MS_TIME, EVENT_COUNT, pipeline_text
from tests.rig.tables import grouped, minutes


def scanned(path, events, *options):
    (file := path.with_name("events.jsonl")).write_text(json_lines(events))
    return list(map(json.loads, invoke("scan", path, file, "--json", *options).stdout.splitlines()))


def all_snapshots(reader, pipeline):
    return as_json([one for name in pipeline.queries for one in reader.snapshots(name)])


def test_an_engine_gives_what_scan_prints(tmp_path):
    (path := tmp_path / "p.toml").write_text(pipeline_text(SHOP + LAST_FEW, input=EPOCH_MS_TIME))
    pipeline, events = Pipeline.from_file(path), orders(20)
    events[100:110], events[300:310] = events[100:110][::-1], events[300:310][::-1]
    engine = Engine(pipeline)
    for event in events:
        engine.add([event])
    assert all_snapshots(engine, pipeline) == scanned(path, events)
    engine.advance_to(at(21))
    assert engine.rows("t") == scanned(path, events, "--table", "t")
    hourly = scanned(path, events, "--table", "t", "--every", "10m", "--total")
    assert engine.rows("t", every="10m", total=True) == hourly
    alerts = as_json(engine.alerts())
    assert len(alerts) == 12 and alerts == scanned(path, events, "--alerts")


def test_late_and_filtered_events_count_the_same_beside_an_alert_judged_between_them(tmp_path):
    (tmp_path / "banned.txt").write_text("u1\nu2\n")
    body = BANNED_USERS + SHOP + '[queries.final]\nkind = "last"\nfield = "ms"\n' + LAST_FEW
    (path := tmp_path / "p.toml").write_text(pipeline_text(body, input=EPOCH_MS_TIME))
    pipeline, events = Pipeline.from_file(path), orders(5)
    events += [*events[:20], {"t": events[-1]["t"], "user": "u0", "ms": -1}]
    (engine := Engine(pipeline)).add(events)
    assert all_snapshots(engine, pipeline) == scanned(path, events)
    assert [one.code for one in engine.snapshots("busy")[0].warnings] == ["late_events"]
    engine.advance_to(at(10))
    assert engine.rows("t") == scanned(path, events, "--table", "t")


@pytest.mark.parametrize("partitions", [1, 3])
def test_the_services_give_what_an_engine_and_scan_do(table_rig, partitions):
    rig, events = table_rig, orders()
    rig.create(partitions, body=SHOP, input=EPOCH_MS_TIME).add(events)
    rig.worker()
    rig.checkpoint_all()
    rig.publisher()
    rig.count_all()
    pipeline = Pipeline.from_file(rig.path)
    (engine := Engine(pipeline)).add(events)
    spread = ("--partitions", partitions)
    snapshots = all_snapshots(engine, pipeline)
    with Client(pipeline) as client:
        assert snapshots == all_snapshots(client, pipeline) == scanned(rig.path, events, *spread)
        assert {one.key: as_json(one) for one in client.snapshots("slow")}.items() <= (
            rig.latest().items()
        )
        assert sorted(map(figures, snapshots)) == sorted(map(figures, rig.latest().values()))

        rig.settle()
        engine.advance_to(at(60))
        rows = engine.rows("t")
        assert len(rows) == 60 and rows == rig.rows() == client.rows("t")
        assert rows == scanned(rig.path, events, "--table", "t", *spread)
        sent = [alert for _, alert in rig.published("alerts")]
        assert as_json(client.alerts()) == sent
    alerts = as_json(engine.alerts())
    assert len(alerts) == 12 and alerts == sorted(sent, key=lambda alert: alert["as_of"])
    assert alerts == scanned(rig.path, events, "--alerts", *spread)


def figures(snapshot):
    """All but the times that a publisher's clock moves while the topic is quiet."""
    moving = ("as_of", "window_start")
    return json.dumps({name: value for name, value in snapshot.items() if name not in moving})


def test_a_client_follows_a_pipeline_and_says_when_its_workers_have_gone(table_rig, monkeypatch):
    rig = table_rig.create_table(partitions=1)
    monkeypatch.setenv("STREAMGAUGE_REDIS", rig.redis_url)
    text = rig.path.read_text().replace(rig.redis_url, "redis://127.0.0.1:1")
    with Client(Pipeline.from_toml(text)) as client:
        with pytest.raises(StreamgaugeError, match="start a worker first"):
            client.rows("t")
        rig.worker()
        for start in (0, 1_200):
            rig.add(minutes(start, start + 1_200))
            rig.checkpoint_all()
            with ThreadPoolExecutor(3) as pool:
                for rows in pool.map(client.rows, "ttt"):
                    assert [(row["row_key"], row["n"]) for row in rows] == grouped(rig.events)
        rig.add(minutes(0, 1))
        rig.checkpoint_all()
        rig.let_pass(60_000)
        with pytest.warns(StreamgaugeWarning, match="partition_stale"):
            assert client.rows("t", end="2015-09-07T00:01Z", total=True)[0]["n"] == 8


def test_a_client_says_when_its_pipeline_is_not_that_of_the_workers(table_rig):
    rig = table_rig.create_table(partitions=1)
    rig.add(minutes(0, 2))
    rig.worker()
    rig.checkpoint_all()
    text = rig.path.read_text()
    with Client(Pipeline.from_toml(text.replace("tables.t", "tables.u") + EVENT_COUNT)) as client:
        for read, name in ((client.rows, "u"), (client.snapshots, "events")):
            with pytest.warns(StreamgaugeWarning, match=f"{name}: the workers have not been count"):
                read(name)
    (edited := rig.path.with_name("edited.toml")).write_text(text + EVENT_COUNT)
    assert "events: the workers have not been counting it" in invoke("query", edited).stderr
    with (
        Client(Pipeline.from_toml(text.replace('every = "1m"', 'every = "5m"'))) as client,
        pytest.raises(UsageError, match=r'"60000ms"\. Use the pipeline that the workers run$'),
    ):
        client.rows("t")


def test_a_client_raises_our_errors_and_reads_again_when_redis_is_back(
    rig_with_own_redis, own_redis
):
    rig = rig_with_own_redis.create(1)
    rig.send(10)
    rig.catch_up()
    with Client(Pipeline.from_file(rig.path)) as client:
        assert client.snapshots("events")[0].estimate == 10
        own_redis.stop()
        with pytest.raises(StreamgaugeError, match="Redis failed"):
            client.snapshots("events")
        own_redis.start()
        rig.catch_up()
        assert client.snapshots("events")[0].estimate == 10


def test_a_client_names_the_address_that_it_lacks(monkeypatch):
    monkeypatch.delenv("STREAMGAUGE_REDIS", raising=False)
    monkeypatch.delenv("STREAMGAUGE_KAFKA", raising=False)
    client = Client(pipeline_of())
    with pytest.raises(UsageError, match='redis="redis://'):
        client.rows("t")
    with pytest.raises(UsageError, match='kafka="HOST:PORT"'):
        client.alerts()
    with pytest.raises(UsageError, match=r"^Kafka's address is HOST:PORT: a login goes under"):
        Client(pipeline_of(), kafka="SASL_SSL://user:secret@127.0.0.1:1").alerts()
