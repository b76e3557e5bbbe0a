"""Rows for sinks, from the input topic to their own."""

from streamgauge.publisher.health import PublisherHealth
from tests.publisher.rows.decoding import decoder
from tests.results.tables.simulation import table_text
from tests.rig.pipelines import EPOCH_MS_TIME, EVENT_COUNT
from tests.rig.tables import BY_SITE, grouped, minutes, row_key


def settings(format, registry):
    return {"output": {"format": format}, "schema_registry": {"url": registry.url}}


def counts(rig, format, registry):
    read = decoder(format, registry)
    return [(one.key().decode(), read(one.value())["n"]) for one in rig.output("tables.t")]


def send_all(rig):
    rig.run_until(lambda: not PublisherHealth(rig.publishers[-1]).readiness_problems())
    rig.settle()


def test_rows_wait_for_the_registry_while_snapshots_go_on_and_none_is_lost(rig, registry):
    registry.outage = (503, b"")
    body = table_text(BY_SITE + 'keep = "2m"') + EVENT_COUNT
    rig.create(body=body, input=EPOCH_MS_TIME, **settings("avro", registry)).add(minutes(0, 10))
    health = PublisherHealth(rig.start())
    rig.settle()
    assert (rig.latest()["events"]["estimate"], rig.output("tables.t")) == (40, [])
    (problem,) = health.readiness_problems()
    assert problem.startswith(f"the rows of t wait: the Schema Registry at {registry.url} is unav")

    registry.outage = None
    send_all(rig)
    rig.add(minutes(9, 10, each=1))
    rig.replace_publisher()
    send_all(rig)
    assert counts(rig, "avro", registry) == [*grouped(minutes(0, 10)), (row_key(9), 3)]


def test_a_changed_format_is_logged_and_a_new_topic_gets_the_kept_rows_in_it(rig, registry, caplog):
    rig.create_table().add(minutes(0, 10))
    rig.start()
    rig.settle()
    rig.configure(table_text(BY_SITE), input=EPOCH_MS_TIME, **settings("connect_json", registry))
    publisher = rig.replace_publisher()
    rig.count_all()
    assert "has rows as json, and now gets them as connect_json" in caplog.text

    caplog.clear()
    rig.delete_topic(rig.pipeline.topics.tables["t"])
    publisher.probe_kafka()
    rig.settle()
    rig.replace_publisher()
    rig.count_all()
    assert counts(rig, "connect_json", registry) == grouped(rig.events)
    assert "has rows as" not in caplog.text


def test_run_registers_the_schema_and_sends_the_rows_before_it_ends(rig, registry, streamgauge):
    rig.create_table(partitions=1, **settings("avro", registry)).add(minutes(0, 10))
    assert "2015-09-07" in streamgauge.run("run", rig.path, "--until-caught-up").stdout
    closed = grouped(minutes(0, 8))
    assert counts(rig, "avro", registry)[: len(closed)] == closed
