"""What an event costs `streamgauge.Engine`, by how it is given."""

import gc
import json
import statistics
import time
from collections.abc import Sequence
from typing import Any

import polars

import streamgauge
from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, table
from benchmarks.throughput.shapes import Clicks
from tests.rig.pipelines import pipeline_text

MANY = 10_000
_COUNT = '[queries]\nevents = { kind = "count" }\n'
PIPELINES = {
    "a count": _COUNT,
    "queries and a table": _COUNT
    + """
        users = { kind = "distinct", field = "user" }
        pages = { kind = "top", field = "page" }
        [tables.minutes]
        every = "1m"
        columns.n = { kind = "count" }
        columns.p99 = { kind = "quantile", field = "millis", q = 0.99 }
    """,
}
"""The first does least for an event, so the cost of a call shows most."""


def _microseconds(body: str, events: Sequence[Any] | polars.DataFrame, size: int) -> float:
    """Of CPU time for each event, with the read that counts the last ones."""
    source = 'time = "time"\ntime_format = "epoch_ms"'
    engine = streamgauge.Engine(streamgauge.Pipeline.from_toml(pipeline_text(body, input=source)))
    gc.collect()
    start = time.process_time()
    for first in range(0, len(events), size):
        engine.add(events[first : first + size])
    (counted,) = engine.snapshots("events")
    spent = time.process_time() - start
    if counted.estimate != len(events):
        raise SystemExit(f"{counted.estimate} of {len(events)} events were counted")
    return spent / len(events) * 1e6


def report(quick: bool) -> Report:
    count, rounds = (2 * MANY, 1) if quick else (30 * MANY, 7)
    records = Clicks(count).render(slice(count))
    dicts = list(map(json.loads, records))
    rows, targets = [], []
    for name, body in PIPELINES.items():
        for form, events in {"dicts": dicts, "raw records": records}.items():
            pairs = [
                (_microseconds(body, events, MANY), _microseconds(body, events, 1))
                for _ in range(rounds)
            ]
            many, one = (statistics.median(costs) for costs in zip(*pairs, strict=True))
            ratio = statistics.median(one / many for many, one in pairs)
            rows.append((name, form, f"{many:.1f}", f"{one:.1f}", f"{ratio:.1f}"))
            targets.append(Target(f"{name}, {form}: one at a time", ratio, at_most=5))
        frame = polars.DataFrame(dicts)
        cost = statistics.median(_microseconds(body, frame, MANY) for _ in range(rounds))
        rows.append((name, "a Polars table", f"{cost:.1f}", "", ""))
    method = f"{count:,} clicks: µs of CPU time an event, the median of {rounds} interleaved runs."
    header = ("Pipeline", "Events as", f"{MANY:,} a call", "One a call", "Ratio")
    return Report(f"{method}\n\n{table(header, rows)}", targets)


def main() -> None:
    options = command.new_parser(__doc__, BENCHMARKS_PAGE, "engine-add").parse_args()
    command.output(report(options.quick), options)


if __name__ == "__main__":
    main()
