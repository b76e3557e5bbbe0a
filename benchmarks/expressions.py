"""What expressions cost the decoder and the engine: when they work, fail, or meet a limit.

Kafka is left out: its share of a worker's time is the same either way, and would raise the ratios.
"""

import json
import resource
import statistics
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, table
from benchmarks.throughput.shapes import Clicks
from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.events.batch import Records
from streamgauge.events.decoder import Decoder
from tests.rig.pipelines import pipeline_text

BATCH = 16_384
_Batches = Sequence[Sequence[bytes]]

FALLIBLE = {
    "{} * 2": ("millis", "user"),
    "millis / {}": ("time", "(status - status)"),
    "hour({})": ("time", "user"),
    "if({}, 1, 0)": ("millis > 100", "user"),
    "CAST(lower({}) AS INTEGER)": ("status", "user"),
    "hour(strptime({}, '%j'))": ("CAST(status % 300 + 1 AS VARCHAR)", "user"),
    "json_array_length({})": ("status", "user"),
    "length(repeat('x', {}))": ("status", "time // 1000"),
}
"""Each expression, with an operand on which it always works and one on which it always fails."""

PAST_A_LIMIT = {
    "`repeat('x', n)`, n = 10⁹": ("repeat('x', n)", b'{"n": 1000000000}'),
    "`tags[*]`, a million elements": ("tags[*]", b'{"tags": [%b1]}' % (b"1000," * 999_999)),
}
_HOSTILE_BATCH = 10


def _run(expression: str, batches: _Batches, failures: int) -> float:
    """CPU seconds."""
    body = f"""
        [fields]
        x = {json.dumps(expression)}
        [queries]
        users = {{ kind = "distinct", field = "user" }}
        pages = {{ kind = "top", field = "page" }}
        total = {{ kind = "sum", field = "x" }}
    """
    pipeline = parse_pipeline(pipeline_text(body))
    decoder, state = Decoder(pipeline), PartitionState(pipeline)
    start = time.process_time()
    for values in batches:
        state.process(decoder.decode(Records(values, np.zeros(len(values), np.int64))))
    spent = time.process_time() - start
    if sum(state.failures.values()) != failures:
        raise SystemExit(f"{expression}: {failures} failures were expected: {state.failures}")
    return spent


def _failing(batches: _Batches, rounds: int) -> tuple[str, list[Target]]:
    events, rows, targets = sum(map(len, batches)), [], []
    for template, (good, bad) in FALLIBLE.items():
        pairs = [
            (_run(template.format(good), batches, 0), _run(template.format(bad), batches, events))
            for _ in range(rounds)
        ]
        share = statistics.median(working / failing for working, failing in pairs)
        cost = statistics.median(working for working, _ in pairs) / events * 1e6
        name = f"`{template.format('x')}`"
        rows.append((name, f"{cost:.1f}", f"{share:.0%}"))
        targets.append(Target(f"{name}, always failing", share, at_least=0.2, style=".0%"))
    return table(("Expression", "µs an event", "Rate if it always fails"), rows), targets


def _peak_megabytes(name: str, batches: int) -> float:
    expression, record = PAST_A_LIMIT[name]
    _run(expression, [[record] * _HOSTILE_BATCH] * batches, _HOSTILE_BATCH * batches)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def _past_limits(batches: int) -> tuple[str, list[Target]]:
    rows, targets = [], []
    for name in PAST_A_LIMIT:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            few, many = pool.map(_peak_megabytes, [name] * 2, (1, batches))
        rows.append((name, f"{few:.0f}", f"{many:.0f}"))
        targets.append(Target(f"{name}, growth of memory", many / few, at_most=1.2))
    counts = (f"Peak MB after {count * _HOSTILE_BATCH} events" for count in (1, batches))
    return table(("Past a limit", *counts), rows), targets


def report(quick: bool) -> Report:
    count, rounds, hostile = (1, 1, 2) if quick else (10, 7, 30)
    # First, because a new process starts with its parent's peak.
    memory, memory_targets = _past_limits(hostile)
    shape = Clicks(count * BATCH)
    batches = [shape.render(slice(n * BATCH, (n + 1) * BATCH)) for n in range(count)]
    speed, speed_targets = _failing(batches, rounds)
    method = (
        f"Clicks in batches of {BATCH:,}, with `distinct`, `top` and the `sum` of the expression: "
        f"the median of {rounds} interleaved pairs of runs, by CPU time."
    )
    return Report(f"{method}\n\n{speed}\n\n{memory}", [*speed_targets, *memory_targets])


def main() -> None:
    options = command.new_parser(__doc__, BENCHMARKS_PAGE, "expressions").parse_args()
    command.output(report(options.quick), options)


if __name__ == "__main__":
    main()
