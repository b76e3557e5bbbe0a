"""quantile, stddev, first and last through workers and the publisher, beside `scan`."""

import json
import random
import statistics

import pytest

from streamgauge.sketches import ExactFirst, ExactLast, ExactStddev, Quantiles
from tests.cli.in_process import invoke
from tests.rig.http_client import HttpClient
from tests.rig.pipelines import BY_USER, EPOCH_MS_TIME
from tests.sketches.cases.quantiles import true_quantile

PARTITIONS = 3
SKETCHES = {"p90": Quantiles, "spread": ExactStddev, "open": ExactFirst, "close": ExactLast}
QUERIES = """
[queries]
p90 = { kind = "quantile", field = "x", q = 0.9, by = "g", alert = { above = 5000 } }
spread = { kind = "stddev", field = "x", by = "g", alert = { below = 1000 } }
open = { kind = "first", field = "x", by = "g", alert = { above = 5000 } }
close = { kind = "last", field = "x", by = "g", alert = { below = 1001 } }
"""


def tied_events():
    """Three times in all, so each group's ends tie between partitions and within them."""
    rng = random.Random(1)
    events = []
    for _ in range(900):
        group, least, most = rng.choice([("low", 0, 1_000), ("high", 10_000, 90_000)])
        time, user = 1_700_000_000_000 + rng.randrange(3), f"u{rng.randrange(40)}"
        events.append({"t": time, "user": user, "g": group, "x": rng.uniform(least, most)})
    return events


def true_answers(events):
    """For events that went round-robin."""
    order = sorted(range(len(events)), key=lambda n: (events[n]["t"], n % PARTITIONS, n))
    answers = {}
    for group in ("low", "high"):
        values = [events[n]["x"] for n in order if events[n]["g"] == group]
        figures = (true_quantile(values, 0.9), statistics.stdev(values), values[0], values[-1])
        answers |= {(name, group): x for name, x in zip(SKETCHES, figures, strict=True)}
    return answers


def bounds_by_key(snapshots):
    return {
        (one["query"], one["group"]["g"]): (one["lower"], one["estimate"], one["upper"])
        for one in snapshots
    }


@pytest.mark.parametrize("repartition", ["", BY_USER], ids=["direct", "repartitioned"])
def test_published_answers_are_those_of_scan_and_ties_go_by_input_partition_and_offset(
    rig, streamgauge, tmp_path, repartition
):
    events, file = tied_events(), tmp_path / "events.jsonl"
    truths = true_answers(events)
    file.write_text("\n".join(map(json.dumps, events)))
    rig.create(PARTITIONS, body=QUERIES, input=EPOCH_MS_TIME)
    scan = invoke("scan", rig.path, file, "--exact", "--json", "--partitions", PARTITIONS)
    scanned = list(map(json.loads, scan.stdout.splitlines()))
    assert {(one["query"], one["group"]["g"]): one["exact"] for one in scanned} == truths

    rig.configure(QUERIES, input=EPOCH_MS_TIME + repartition)
    for part in (events[:300], events[300:]):
        rig.send_values(part)
        rig.catch_up()
    client = HttpClient(streamgauge.start("publisher", rig.path, "--http", "0"))
    client.wait_until_read(len(events))
    assert client.program.stop() == 0

    published = bounds_by_key(rig.latest().values())
    assert published == bounds_by_key(scanned)
    for (name, group), (lower, _, upper) in published.items():
        assert lower <= truths[name, group] <= upper
        assert (lower == upper) == (name != "p90")
    fired = ['close/["low"]', 'open/["high"]', 'p90/["high"]', 'spread/["low"]']
    assert sorted(rig.alerts()) == [(key, "firing") for key in fired]

    for name, sketch_type in SKETCHES.items():
        output = tmp_path / f"{name}.sketch"
        invoke("export", rig.path, name, "--format", "streamgauge", "--output", output)
        groups, sketch = rig.merged().groups(name), sketch_type.from_bytes(output.read_bytes())
        found = sketch.estimates(groups, 0.9) if name == "p90" else sketch.estimates(groups)
        assert sorted(found.value) == [published[name, group][1] for group in ("low", "high")]
