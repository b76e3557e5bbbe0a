"""Computed fields and arrays on real servers."""

import json
from collections import defaultdict

from streamgauge.cli.status import gather
from streamgauge.telemetry.metrics import Metric

BODY = """
[fields]
who = "lower(user)"
moment = "date || 'T' || clock"
words = "string_split(text, ' ')"
rate = "100 / n"

[[filters]]
name = "fresh"
kind = "first_seen"
field = ["who", "text"]
capacity = 1000
false_positive_rate = 1e-9

[queries]
events = { kind = "count" }
words = { kind = "count", by = "words[*]", where = "hour(moment) = 23" }
rate = { kind = "max", field = "rate" }
"""
INPUT = 'time = "moment"\npartition_by = "who"'


def visit(user, text, n=1, clock="01:00:00+02:00"):
    return {"user": user, "text": text, "n": n, "date": "2024-01-01", "clock": clock}


def test_computed_fields_partition_filter_and_date_events_and_are_rebuilt_alike(rig):
    rig.create(3, input=INPUT, body=BODY)
    names = [f"{letter}{number}" for number in range(20) for letter in "uU"]
    rig.send_values([visit(name, "to be or not to be", n=4) for name in names])
    rig.send_values(
        [visit("x", "be", n=0), visit("y", "be", clock="late"), visit("z", "to", clock="12:00:00")]
    )
    for _ in range(2):
        rig.catch_up()
        words = {one.by_values[0]: one.estimate for one in rig.snapshots("words")}
        assert words == {"to": 40, "be": 41, "or": 20, "not": 20}
        assert (rig.estimate("events"), rig.estimate("rate")) == (22, 100)
        assert (rig.warning_codes("rate"), rig.warning_codes()) == ({"expression_failed"}, set())
        assert rig.snapshots("events")[0].as_of == "2024-01-01T12:00:00.000Z"
        assert [one.failures for one in gather(rig.pipeline) if one.failures] == [
            {"fields.rate": 1}
        ]
        rig.flush_redis()

    partitions = defaultdict(set)
    for record in rig.output("rekey"):
        partitions[json.loads(record.value())["user"].lower()].add(record.partition())
    assert set(map(len, partitions.values())) == {1}
    assert len(rig.output("rejected")) == 1


def test_a_worker_goes_on_past_the_limits_and_its_metrics_count_the_failures(rig):
    queries = 'events = { kind = "count" }\nq = { kind = "distinct", field = ["x", "tags[*]"] }'
    rig.create(1, body=f"[fields]\nx = \"repeat('x', n)\"\n[queries]\n{queries}")
    huge = b'{"n": 1, "tags": [%b0]}' % (b"0," * 400_000)
    rig.send_values([{"n": 10**9, "tags": [1]}, huge, {"n": 2, "tags": [1, 2]}])
    worker = rig.worker()
    rig.step_until_counted(3)
    assert (rig.estimate("q"), rig.warning_codes("q")) == (
        2,
        {"expression_failed", "array_too_large"},
    )
    samples = (one for one in worker.health.samples() if one.metric is Metric.FIELD_FAILURES_TOTAL)
    assert {one.labels[-1]: one.value for one in samples} == {"fields.x": 1, "tags[*]": 1}
