"""Measures a worker's jobs, beside a loop that only calls consume(). See docs/benchmarks.md."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.jobs.workloads import WORKLOADS, Workload
from benchmarks.report import Report, Target, spread, table
from benchmarks.throughput import command
from benchmarks.throughput.contenders import CONSUME, WITHOUT_CORE
from benchmarks.throughput.running import Run, Runner
from benchmarks.throughput.shapes import Clicks
from benchmarks.throughput.systems import CONSUMER, System
from benchmarks.throughput.topics import InputTopic
from tests.compatibility.releases import FIRST_RELEASE

_RELEASE = FIRST_RELEASE.folder.name


class Pairing(NamedTuple):
    """A job, and what runs just before it in each round."""

    job: tuple[System, InputTopic]
    baseline: tuple[System, InputTopic]
    at_least: float | None


def parse_options() -> Namespace:
    parser = command.new_parser("jobs", __doc__, events=12_000_000, seconds=2)
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument(
        "--release",
        action="store_const",
        dest="section",
        const="jobs-release",
        default="jobs",
        help=f"compare with {_RELEASE} instead, both without compiled code",
    )
    return parser.parse_args()


def beside_consume(workloads: Sequence[Workload], clicks: Clicks) -> Iterator[Pairing]:
    for workload in workloads:
        baseline = WORKLOADS[workload.beside].worker if workload.beside else CONSUME
        job = (workload.worker, workload.topic(clicks))
        yield Pairing(job, (baseline, InputTopic(clicks, len(clicks))), workload.at_least)


def beside_release(workloads: Sequence[Workload], clicks: Clicks, home: Path) -> Iterator[Pairing]:
    variables = FIRST_RELEASE.check_out(home)
    for workload in (one for one in workloads if one.in_first_release):
        worker, topic = workload.worker, workload.topic(clicks)
        name = f"{worker.name}-{_RELEASE}"
        released = replace(worker, name=name, title=_RELEASE, environment=variables)
        yield Pairing((replace(worker, environment=WITHOUT_CORE), topic), (released, topic), 1.0)


def measure(runner: Runner, options: Namespace) -> Report:
    workloads, clicks = [WORKLOADS[name] for name in options.only], Clicks(options.events)
    with tempfile.TemporaryDirectory() as home:
        pairings = list(
            beside_consume(workloads, clicks)
            if options.section == "jobs"
            else beside_release(workloads, clicks, Path(home))
        )
        pairs: list[list[tuple[Run, Run]]] = [[] for _ in pairings]
        for pairing, runs in list(zip(pairings, pairs, strict=True)) * options.rounds:
            baseline, run = runner.run(*pairing.baseline), runner.run(*pairing.job)
            if run and baseline:
                runs.append((run, baseline))
    rows, targets = [], []
    for pairing, runs in zip(pairings, pairs, strict=True):
        title, beside = pairing.job[0].title, pairing.baseline[0].title
        if ratios := [run.per_cpu_second / baseline.per_cpu_second for run, baseline in runs]:
            rates = spread([run.per_cpu_second / 1000 for run, _ in runs])
            memory = f"{median(run.peak_bytes[CONSUMER] for run, _ in runs) / 1e6:,.0f}"
            rows.append((title, rates, memory, beside, spread(ratios, ".2f")))
            if pairing.at_least:
                targets.append(Target(title, median(ratios), pairing.at_least))
    header = ("Job", "Thousand events per CPU-second", "Peak MB", "Beside", "Ratio")
    setting = f"Medians of {options.rounds} rounds, with the least and the greatest."
    return Report(f"{setting}\n\n{table(header, rows)}", targets)


if __name__ == "__main__":
    command.run(measure, parse_options())
