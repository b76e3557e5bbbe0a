"""Measures Streamgauge beside its peers on one Apache Kafka. See docs/benchmarks.md."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from benchmarks.report import DATA, DOCS, Report
from benchmarks.throughput import command
from benchmarks.throughput.contenders import JOBS
from benchmarks.throughput.results import OURS, RIVALS, Contest, draw, parts_table
from benchmarks.throughput.running import Run, Runner
from benchmarks.throughput.shapes import SHAPES, new_shape
from benchmarks.throughput.systems import System
from benchmarks.throughput.topics import InputTopic

_CHART = "![Events per CPU-second of each system](throughput.png)"
_NAMES = list(dict.fromkeys(system.name for systems in JOBS.values() for system in systems))


def parse_options() -> Namespace:
    parser = command.new_parser("throughput", __doc__, events=16_000_000, seconds=3)
    add = parser.add_argument
    add("--only", nargs="+", choices=_NAMES, default=_NAMES, help="systems")
    add("--other-rounds", type=int, default=1, help="for the systems without a target")
    add("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    add("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    add("--data", type=Path, default=DATA, help="the folder of wikipedia-edits.jsonl.gz")
    options = parser.parse_args()
    if "wikipedia" in options.shapes and not (options.data / "wikipedia-edits.jsonl.gz").exists():
        parser.error(f"{options.data} has no wikipedia-edits.jsonl.gz: use --data or --shapes")
    return options


def one_round(
    runner: Runner, systems: Sequence[System], topic: InputTopic, with_others: bool
) -> dict[str, Run]:
    due = (system for system in systems if with_others or system.name in (OURS, *RIVALS))
    return {system.name: run for system in due if (run := runner.run(system, topic))}


def measure(runner: Runner, options: Namespace) -> Report:
    shapes = [new_shape(name, options.events, options.data) for name in options.shapes]
    contests = []
    for job in options.jobs:
        systems = [system for system in JOBS[job] if system.name in options.only]
        for shape in shapes:
            topic = InputTopic(shape, len(shape))
            rounds = [
                one_round(runner, systems, topic, n < options.other_rounds)
                for n in range(options.rounds)
            ]
            title = f"{job.replace('-', ' ').capitalize()}, {shape.name.capitalize()}"
            contests.append(Contest(title, systems, rounds))
    setting = (
        f"{options.events:,} events a topic; medians of {options.rounds} rounds, with the least "
        "and the greatest. A lead is the ratio of events per CPU-second within one round."
    )
    parts = [setting, *(contest.markdown() for contest in contests), parts_table(contests)]
    if options.write:
        draw(contests, len(shapes), DOCS / "throughput.png")
        parts.insert(0, _CHART)
    return Report("\n\n".join(parts), [one for contest in contests for one in contest.targets()])


if __name__ == "__main__":
    command.run(measure, parse_options())
