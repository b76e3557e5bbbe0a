"""Whether `scan` of a file ten times larger takes ten times as long, in the same memory, and how
its rate on CSV compares with DuckDB's on one thread."""

import csv
import gzip
import io
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import command
from benchmarks.input_pipeline import INPUT_PIPELINE
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, spread, table
from benchmarks.throughput.shapes import Clicks

# A child's ru_maxrss starts from its parent's, so the child reports its own peak. Linux only.
_MEASURED_SCAN = """
import atexit, sys, time
import streamgauge.cli.scan
from streamgauge.cli.main import main

def report():
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    print(time.process_time() - start, peak.split()[1], file=sys.stderr)

atexit.register(report)
start = time.process_time()
main()
"""
_MEASURED_DUCKDB = """
import json, sys, time
import duckdb

connection = duckdb.connect(config={"threads": 1})
connection.execute("SET enable_progress_bar = false")
start = time.process_time()
answers = connection.execute(sys.argv[1], [sys.argv[2]]).fetchone()
print(json.dumps([time.process_time() - start, *answers]))
"""
_QUESTIONS = """
SELECT count(*), approx_count_distinct("user"), approx_top_k(page, 10) FROM read_csv(?)
"""
"""By its sketches, which are quicker than its exact aggregates."""
_DISTINCT_ERROR = {"scan": 0.05, "DuckDB": 0.4}
"""What each may be off by. DuckDB's sketch is far the smaller."""
_TOP_CHECKED = 3
_STEP = 50_000

Slices = Iterator[list[bytes]]
Form = Callable[[Slices], Iterator[bytes]]


class ScanCost(NamedTuple):
    seconds: float
    mebibytes: float


def _json_lines(slices: Slices) -> Iterator[bytes]:
    return (b"\n".join(events) + b"\n" for events in slices)


def _json_array(slices: Slices) -> Iterator[bytes]:
    for number, events in enumerate(slices):
        yield (b"," if number else b"[") + b",".join(events)
    yield b"]"


def _csv(slices: Slices) -> Iterator[bytes]:
    for number, events in enumerate(slices):
        rows, text = list(map(json.loads, events)), io.StringIO()
        writer = csv.DictWriter(text, rows[0])
        if number == 0:
            writer.writeheader()
        writer.writerows(rows)
        yield text.getvalue().encode()


def _gzipped_csv(slices: Slices) -> Iterator[bytes]:
    return (gzip.compress(text, 1) for text in _csv(slices))


FORMS: dict[str, Form] = {
    "JSON Lines": _json_lines,
    "JSON array": _json_array,
    "gzipped CSV": _gzipped_csv,
}


def _write(file: Path, form: Form, shape: Clicks, events: int) -> None:
    slices = (shape.render(slice(at, min(at + _STEP, events))) for at in range(0, events, _STEP))
    with file.open("wb") as stream:
        stream.writelines(form(slices))


def _run(program: str, *arguments: object) -> subprocess.CompletedProcess[str]:
    call = [sys.executable, "-c", program, *map(str, arguments)]
    done = subprocess.run(call, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return done


def _check(system: str, answers: Sequence[Any], shape: Clicks, events: int) -> None:
    count, users, pages = answers
    true_users = np.count_nonzero(np.bincount(shape.users[:events]))
    busiest = np.argsort(-np.bincount(shape.pages[:events]))[:_TOP_CHECKED].tolist()
    if (
        count != events
        or abs(users / true_users - 1) > _DISTINCT_ERROR[system]
        or pages[:_TOP_CHECKED] != list(map(shape.page_text, busiest))
    ):
        raise SystemExit(f"{system} gave wrong answers for {events:,} events: {answers}")


def _scan_once(file: Path, shape: Clicks, events: int) -> ScanCost:
    pipeline = file.with_name("pipeline.toml")
    pipeline.write_text(INPUT_PIPELINE)
    done = _run(_MEASURED_SCAN, "scan", pipeline, file, "--json")
    count, users, top = map(json.loads, done.stdout.splitlines())
    pages = [one["item"] for one in top["items"]]
    _check("scan", (count["estimate"], users["estimate"], pages), shape, events)
    seconds, kibibytes = map(float, done.stderr.split()[-2:])
    return ScanCost(seconds, kibibytes / 1024)


def _duckdb_once(file: Path, shape: Clicks, events: int) -> float:
    seconds, *answers = json.loads(_run(_MEASURED_DUCKDB, _QUESTIONS, file).stdout)
    _check("DuckDB", answers, shape, events)
    return float(seconds)


def scan(folder: Path, form: str, shape: Clicks, events: int, rounds: int) -> ScanCost:
    """The quickest of some runs."""
    _write(folder / "events", FORMS[form], shape, events)
    return min(_scan_once(folder / "events", shape, events) for _ in range(rounds))


def beside_duckdb(folder: Path, shape: Clicks, rounds: int) -> tuple[str, Target]:
    """The two take turns on one file."""
    file, events = folder / "events.csv", len(shape)
    _write(file, _csv, shape, events)
    pairs = [
        (_scan_once(file, shape, events).seconds, _duckdb_once(file, shape, events))
        for _ in range(rounds)
    ]
    ours, theirs = (spread([events / pair[side] for pair in pairs]) for side in (0, 1))
    share = statistics.median(duckdb / scanned for scanned, duckdb in pairs)
    rates = table(
        ("Reader", "Events per CPU-second"), [("`scan`", ours), ("DuckDB, one thread", theirs)]
    )
    return (
        f"The same questions of {events:,} events in CSV, in {rounds} rounds. DuckDB uses "
        f"`approx_count_distinct` and `approx_top_k`.\n\n{rates}",
        Target("CSV: share of DuckDB's rate", share, at_least=1 / 3),
    )


def report(quick: bool) -> Report:
    small, rounds = (5_000, 1) if quick else (300_000, 2)
    shape = Clicks(10 * small)
    rows, targets = [], []
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            one, ten = (scan(Path(folder), form, shape, n, rounds) for n in (small, 10 * small))
            seconds = f"{one.seconds:.2f} and {ten.seconds:.2f}"
            rows.append((form, seconds, f"{one.mebibytes:.0f} and {ten.mebibytes:.0f}"))
            targets += [
                Target(f"{form}: time", ten.seconds / one.seconds, at_most=12, style=".1f"),
                Target(f"{form}: peak memory", ten.mebibytes / one.mebibytes, at_most=1.15),
            ]
        comparison, share = beside_duckdb(Path(folder), shape, 1 if quick else 7)
    runs = table(("File", "CPU seconds", "Peak MiB"), rows)
    return Report(
        f"Files of {small:,} and {10 * small:,} events. Time is the least of {rounds} runs, "
        f"without imports.\n\n{runs}\n\n{comparison}",
        [*targets, share],
    )


def main() -> None:
    options = command.new_parser(__doc__, BENCHMARKS_PAGE, "scan-scaling").parse_args()
    command.output(report(options.quick), options)


if __name__ == "__main__":
    main()
