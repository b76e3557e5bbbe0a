"""The command line that `benchmarks.throughput` and `benchmarks.jobs` share."""

import signal
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from benchmarks.report import BENCHMARKS_PAGE, Report
from benchmarks.throughput.profiling import PROFILERS
from benchmarks.throughput.running import Runner
from benchmarks.throughput.servers import keep_servers, running_servers


def new_parser(module: str, description: str | None, events: int, seconds: float) -> ArgumentParser:
    parser = ArgumentParser(prog=f"python -m benchmarks.{module}", description=description)
    parser.set_defaults(section=module)
    add = parser.add_argument
    add("--rounds", type=int, default=5)
    add("--events", type=int, default=events, help="in each topic")
    add("--seconds", type=float, default=seconds, help="the length of a measured span")
    add("--profile", nargs="?", choices=PROFILERS, const="py-spy", help="sample each span")
    add("--serve", action="store_true", help="only keep the servers up, for other invocations")
    add("--write", action="store_true", help="put the figures into docs/")
    return parser


def run(measure: Callable[[Runner, Namespace], Report], options: Namespace) -> None:
    """Exits with status 1 if a run failed. The figures name it."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if options.serve:
            keep_servers()
        with running_servers() as servers, tempfile.TemporaryDirectory() as scratch:
            runner = Runner(servers, Path(scratch), options.seconds, options.profile)
            report = measure(runner, options)
    except KeyboardInterrupt:
        sys.exit(130)
    failures = (f"**Failed:** {failure}" for failure in runner.failures)
    report = Report("\n\n".join([report.figures, *failures]), report.targets)
    print(report)
    if options.write:
        report.write(BENCHMARKS_PAGE, options.section)
    sys.exit(bool(runner.failures))
