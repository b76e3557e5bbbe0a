"""Dumps of a topic, by kafka-console-consumer and by `kcat -J`."""

import json
from itertools import product

import pytest
from confluent_kafka import Producer

from streamgauge.events.files import read_files
from tests.events.layouts import CLOSING, CONSOLE, KCAT, START, lines
from tests.events.making import pipeline_reading
from tests.events.reading import dumped, read
from tests.servers.kafka import java_tool

USERS = pipeline_reading("user", "$headers.trace")
PARTS = ("CreateTime:{ms}", "Partition:0", "Offset:{n}", "trace:t{n}", "k{n}")
VALUES = lines("{value}").encode().splitlines()


def test_lines_with_a_key_and_a_tab_are_all_events(saved):
    text = 'k1\t{"user":"a"}\nk2\t{"user":"b"}\nk3\t{"user":"a"}\n'
    found = dumped(saved(text), pipeline_reading("user", "$key"))
    assert [(one.key, json.loads(one.value)["user"]) for one in found] == [
        (b"k1", "a"),
        (b"k2", "b"),
        (b"k3", "a"),
    ]


def test_every_choice_of_the_consumers_parts_is_read(saved):
    for printed in product([False, True], repeat=len(PARTS)):
        parts = [part for part, chosen in zip(PARTS, printed, strict=True) if chosen]
        path = saved(lines("\t".join([*parts, "{value}"])) + "^C" + CLOSING)
        dated, _, _, headers, keys = printed
        assert dumped(path, USERS) == [
            (
                value,
                b"k%d" % n if keys else None,
                [("trace", b"t%d" % n)] if headers else None,
                START + 1000 * n if dated else -1,
            )
            for n, value in enumerate(VALUES)
        ], parts


def test_what_the_real_console_consumer_prints_is_what_was_produced(
    apache_kafka, kafka_jars, streamgauge, saved, unique_name
):
    records = [
        (VALUES[0], b'{"id": 1}', [("trace", b"a,b"), ("url", b"http://x"), ("n", None)], START),
        (VALUES[1], None, None, START + 1),
        (None, b"gone", None, START + 2),
        (b'{"user":\t"tab"}', b"user:1", [("trace", b"")], START + 3),
    ]
    topic = apache_kafka.create_topic(unique_name, 1, {"retention.ms": "-1"})
    producer = Producer({"bootstrap.servers": apache_kafka.address})
    for value, key, headers, timestamp in records:
        producer.produce(topic, value, key, timestamp=timestamp, headers=headers)
    assert producer.flush(60) == 0
    call = ["--bootstrap-server", apache_kafka.address, "--topic", topic, "--max-messages", "4"]
    call += ["--partition", "0", "--offset", "earliest"]
    for part in ("timestamp", "partition", "offset", "delivery", "epoch", "headers", "key"):
        call += ["--property", f"print.{part}=true"]
    consumer = streamgauge.spawn(
        java_tool("org.apache.kafka.tools.consumer.ConsoleConsumer", *call)
    )
    assert consumer.wait() == 0
    assert dumped(saved(consumer.stdout), USERS) == records


def test_a_key_with_a_colon_is_a_key_unless_it_is_a_header_that_is_named(saved):
    path = saved(lines("trace:{n}\t{value}"))
    assert dumped(path, pipeline_reading("$key"))[0][1:3] == (b"trace:0", None)
    assert dumped(path, USERS)[0][1:3] == (None, [("trace", b"0")])


def test_under_text_a_tab_follows_a_key_only_if_the_key_is_named(saved):
    path = saved("k\thello\tthere\nj\tbye\n")
    assert dumped(path, pipeline_reading("$key", format="text"))[1][:2] == (b"bye", b"j")
    assert dumped(path, pipeline_reading("value", format="text"))[1][:2] == (b"j\tbye", None)


def test_the_rest_of_a_value_with_a_line_break_is_refused(saved):
    found = read(saved(lines(CONSOLE) + "and more\n"), USERS)
    assert [(line, "kcat -J" in reason) for line, reason in found.refused] == [(4, True)]


@pytest.mark.parametrize(
    ("members", "record"),
    [
        (
            {"key": "k", "ts": 5, "payload": '{"user": "é"}'},
            ('{"user": "é"}'.encode(), b"k", None, 5),
        ),
        ({"key": None, "ts": -1, "payload": None}, (None, None, None, -1)),
        ({"key": {"id": 1}, "payload": {"n": 2}}, (b'{"n": 2}', b'{"id": 1}', None, -1)),
        ({"headers": ["a", "1", "b", None]}, (b"{}", None, [("a", b"1"), ("b", None)], -1)),
        ({"headers": {"a": ["1", "2"]}}, (b"{}", None, [("a", b"1"), ("a", b"2")], -1)),
    ],
)
def test_kcats_line_gives_its_record(members, record, saved):
    line = json.dumps({"topic": "t", "partition": 0, "offset": 9, "payload": "{}", **members})
    remark = "% Reached end of topic t [0] at offset 10: exiting\n"
    assert dumped(saved(f"{lines(KCAT)}{line}\n{remark}"), USERS)[3:] == [record]


def test_kcats_lines_are_read_after_jq_has_indented_them(saved):
    indented = "\n".join(json.dumps(json.loads(one), indent=2) for one in lines(KCAT).splitlines())
    assert dumped(saved(indented), USERS) == dumped(saved(lines(CONSOLE), "console"), USERS)


def test_a_member_that_is_added_to_kcats_lines_does_not_hide_them(saved):
    path = saved(lines(KCAT).replace('"broker"', '"cluster":"eu","broker"'))
    assert [one.value for one in dumped(path, USERS)] == VALUES
    assert read(path, pipeline_reading("cluster")).events[0]["cluster"] == "eu"


def test_a_pipeline_about_kcats_own_fields_reads_the_lines(saved):
    (part,) = read_files([saved(lines(KCAT))], pipeline_reading("partition", "key"))
    assert list(part.records.values) == lines(KCAT).encode().splitlines()
