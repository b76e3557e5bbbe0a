"""What the status, the alerts and the metrics say of the watermark and of tables."""

from confluent_kafka import Producer

from tests.results.tables.simulation import MINUTE, MONDAY, table_text
from tests.rig.served import MARKUP
from tests.web.stepped import EVENTS, GAP, MINUTES, SECRET, TIMED, publishing, visits


def test_the_status_describes_each_table_and_its_columns(tables):
    table = tables.table("visits")
    assert [(one["name"], one["kind"], one["figure"]) for one in table["columns"]] == [
        ("views", "count", "integer"),
        ("errors", "count", "integer"),
        ("users", "distinct", "bounded"),
        ("p90", "quantile", "bounded"),
        ("pages", "top", "items"),
        ("error_rate", "formula", "exact"),
    ]
    assert (table["columns"][-1]["alert"], table["columns"][-1]["firing"]) == ({"above": 0.5}, 1)
    assert (table["timezone"], table["by"]) == ("Asia/Kolkata", ["site", "geo.city"])
    assert table["closed_until"] == "2015-09-09T01:59:00.000Z"
    assert tables.table("recent")["horizon"] == "2015-09-08T13:53:00.000Z"


def test_no_answer_has_the_text_of_an_expression(tables):
    for path in ("/v1/status", "/v1/alerts", "/v1/tables/visits", "/metrics"):
        status, _, body = tables.request(path)
        assert status == 200 and SECRET not in body


def test_lost_and_refused_events_and_sent_rows_are_counted_for_each_table(tables):
    # Each minute has a fourth user, but the first had left for Redis when its own came.
    refused = MINUTES - len(GAP) - 1
    recent = tables.table("recent")
    assert (recent["lost_events"], recent["refused_events"]) == (1, refused)
    assert tables.samples("table_events_lost_total") == {("visits",): 0, ("recent",): 1}
    assert tables.samples("table_events_refused_total")["recent",] == refused
    assert tables.samples("table_rows_total") == {
        (name,): len(tables.rig.published(f"tables.{name}")) for name in ("visits", "recent")
    }


def test_a_tables_alert_is_listed_and_counted_under_its_column(tables):
    page = tables.get("/v1/alerts")
    (alert,) = page["firing"]
    assert (alert["query"], alert["group"]["site"]) == ("visits.error_rate", MARKUP)
    assert page["recent"] == [alert]
    assert tables.samples("alerts_firing") == {("visits.error_rate",): 1}


def test_a_standby_has_the_rows_and_the_losses_but_claims_nothing_of_alerts(rig):
    columns = 'n = { kind = "count", alert = { above = 1 } }'
    rig.create(1, body=table_text('every = "1m"\nkeep = "5m"', columns), input=TIMED)
    rig.send_values(EVENTS[:400])
    rig.worker()
    with publishing(rig) as active, publishing(rig) as standby:
        rig.run_until(lambda: standby.table("t")["horizon"])
        rig.send_values(EVENTS[:3])
        rig.run_until(lambda: standby.samples("table_events_lost_total") == {("t",): 3})
        assert standby.get("/v1/tables/t") == active.get("/v1/tables/t")
        assert [one.table("t")["columns"][0]["firing"] for one in (active, standby)] == [1, None]
        assert standby.samples("alerts_firing") == {}


def test_the_watermark_names_the_partition_whose_open_transaction_holds_it(rig):
    rig.create(2, body='[queries.events]\nkind = "count"', input=TIMED)
    with publishing(rig) as client:

        def watermark():
            return tuple(client.get("/v1/status")["watermark"].values())

        assert watermark() == (None, None, None, "no_checkpoint")
        assert client.samples("watermark_seconds") == {}
        assert client.samples("watermark_held") == {("", "no_checkpoint", ""): 1}

        rig.send_values(visits(range(100)), partition=0)
        rig.send_values([{"t": MONDAY + MINUTE}] * 100, partition=1)
        producer = Producer({"bootstrap.servers": rig.address, "transactional.id": rig.name})
        producer.init_transactions(60)
        producer.begin_transaction()
        producer.produce(rig.topic, b"{}", partition=1)
        producer.flush(60)
        rig.worker()
        held = ("2015-09-07T00:00:59.000Z", rig.topic, 1, "open_transaction")
        rig.run_until(lambda: watermark() == held)
        assert client.samples("watermark_seconds") == {(): MONDAY / 1000 + 59}
        assert client.samples("watermark_held") == {("1", "open_transaction", rig.topic): 1}
        transactions = {("0", rig.topic): 0, ("1", rig.topic): 1}
        assert client.samples("partition_open_transaction") == transactions
        partitions = client.get("/v1/status")["partitions"]
        assert [one["open_transaction"] for one in partitions] == [False, True]
        producer.abort_transaction(60)
