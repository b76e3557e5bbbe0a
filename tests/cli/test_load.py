"""`streamgauge load`."""

import json

import numpy as np
import pytest

from streamgauge.cli import load
from streamgauge.engine.loading import load_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.kafka.reader import TopicReader
from streamgauge.results.merging import MergedState
from tests.cli.purchases import EVENTS
from tests.events.layouts import CONSOLE, VISITS, ZEEK, lines
from tests.events.making import make_batch
from tests.events.reading import dumped, scanned, snapshots_of
from tests.events.saving import json_lines, parquet, table
from tests.rig.pipelines import BY_USER


@pytest.mark.parametrize("input", ["", BY_USER], ids=["direct", "repartitioned"])
def test_load_fills_partitions_as_scan_does(input, kafka, pipeline_file, saved, capsys):
    path = pipeline_file(f'time = "at"\n{input}')
    file = saved(json_lines(EVENTS[:1000]) + "broken\n" + json_lines(EVENTS[1000:]))
    load.command(path, [file], partitions=3, kafka=kafka.address)
    assert capsys.readouterr().out.startswith("loaded 3,001 records")
    pipeline = load_pipeline(path, kafka=kafka.address)
    with TopicReader(pipeline, pipeline.input.topic) as reader:
        records = list(reader.backlog())
    states = [PartitionState(pipeline, partitions=3) for _ in range(3)]
    for number, state in enumerate(states):
        values = [record.value() for record in records if record.partition() == number]
        assert len(values) > 500
        state.process(make_batch(pipeline, values))
    assert snapshots_of(MergedState(pipeline, states)) == scanned(pipeline, file, partitions=3)


def test_load_says_what_kafka_did_not_take(apache_kafka, pipeline_file, saved, unique_name):
    apache_kafka.create_topic(f"{unique_name}.in", 1, {"max.message.bytes": "1000"})
    file = saved(json_lines([{**EVENTS[0], "user": np.random.default_rng(1).bytes(5000).hex()}]))
    with pytest.raises(StreamgaugeError, match=r"did not take 1 records .*too large"):
        load.command(pipeline_file(), [file], kafka=apache_kafka.address)


def test_load_leaves_the_topic_empty_if_no_event_can_be_read(kafka, pipeline_file, saved):
    path = pipeline_file('time = "att"')
    with pytest.raises(StreamgaugeError, match="no event could be read"):
        load.command(path, [saved(table(EVENTS))], kafka=kafka.address)
    pipeline = load_pipeline(path, kafka=kafka.address)
    with TopicReader(pipeline, pipeline.input.topic) as reader:
        assert list(reader.backlog()) == []


def test_load_puts_no_json_on_a_topic_of_avro(kafka, pipeline_file, saved):
    path = pipeline_file('format = "avro"\n[schema_registry]\nurl = "http://127.0.0.1:1"')
    with pytest.raises(UsageError, match="cannot be loaded"):
        load.command(path, [saved(table(EVENTS))], kafka=kafka.address)
    assert scanned(load_pipeline(path), saved(table(EVENTS)))["events"].estimate == 3000


def test_load_keeps_a_dumps_keys_headers_timestamps_and_tombstones(
    kafka, pipeline_file, saved, capsys, unique_name
):
    kafka.create_topic(f"{unique_name}.in", 1, {"retention.ms": "-1"})
    path, file = pipeline_file(""), saved(lines(CONSOLE) + "CreateTime:5\tNO_HEADERS\tk0\tnull\n")
    load.command(path, [file], kafka=kafka.address)
    assert "over 7 days old" in capsys.readouterr().err
    pipeline = load_pipeline(path, kafka=kafka.address)
    with TopicReader(pipeline, pipeline.input.topic) as reader:
        found = [(r.value(), r.key(), r.headers(), r.timestamp()[1]) for r in reader.backlog()]
    assert found == dumped(file, pipeline)
    assert found[3] == (None, b"k0", None, 5)


@pytest.mark.parametrize("layout", ["parquet", "zeek"])
def test_load_produces_rows_as_json(layout, kafka, pipeline_file, saved):
    content = parquet([{"user": user} for user, *_ in VISITS]) if layout == "parquet" else ZEEK
    path = pipeline_file("")
    load.command(path, [saved(content)], kafka=kafka.address)
    pipeline = load_pipeline(path, kafka=kafka.address)
    with TopicReader(pipeline, pipeline.input.topic) as reader:
        assert [json.loads(one.value())["user"] for one in reader.backlog()] == [
            "zoë",
            "bob",
            "zoë",
        ]
