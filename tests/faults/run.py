"""Events through workers and publishers, under seeded faults, on three brokers and Sentinels.

The seed fixes the events, the series and the variant. Where each fault lands depends on timing.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.faults.seed_run import SeedRun
from tests.faults.series import FULL, SHORT, series
from tests.faults.summary import summary

SEEDS = (1, 2, 3, 4, 5, 6)
_PROTOCOLS = ("classic", "consumer")


def parse(arguments=None):
    parser = argparse.ArgumentParser("python -m tests.faults.run", description=__doc__)
    add = parser.add_argument
    add("--seeds", "--seed", type=int, nargs="+", default=SEEDS, metavar="SEED")
    add("--jobs", type=int, default=2, help="how many seeds run at once")
    add("--rate", type=int, default=SeedRun.rate, help="events a second")
    add("--events", type=int, default=SeedRun.least_events, help="the least that a seed sends")
    add("--short", action="store_true", help="about one fault of each kind")
    add("--keyed", action=argparse.BooleanOptionalAction, help="by default, for even seeds")
    add("--protocol", choices=_PROTOCOLS, help="by default, each for two seeds in turn")
    add("--no-growth", action="store_true", help="so `rebuilt_changed` fails it")
    add("--broken", action="store_true", help="services that the run must catch")
    return parser.parse_args(arguments)


def plan(options):
    counts = (SHORT if options.short else FULL) | ({"grow": 0} if options.no_growth else {})
    return [
        SeedRun(
            seed,
            series(counts, seed),
            repartition=seed % 2 == 1 if options.keyed is None else not options.keyed,
            protocol=options.protocol or _PROTOCOLS[seed // 2 % 2],
            rate=options.rate,
            least_events=options.events,
            broken=options.broken,
        )
        for seed in dict.fromkeys(options.seeds)
    ]


def _start_session():
    """Linux shares the cores out by session, and each server has one.

    Ctrl-C then reaches only the parent. On its SIGTERM, each seed stops what it has started.
    """
    os.setsid()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))


def _run_seed(directory, run):
    (directory / str(run.seed)).mkdir()
    return run.run(directory / str(run.seed), lambda line: _say(f"seed {run.seed}: {line}"))


def _say(*lines):
    print("\n".join(lines), flush=True)


def _verdict(run):
    variant = f"{'repartitioned' if run.repartition else 'keyed'}, {run.protocol} protocol"
    outcome = "FAILED" if run.problems else "passed"
    return f"seed {run.seed} ({variant}) {outcome} in {run.seconds:.0f} s"


def main():
    options, started, runs = parse(), time.monotonic(), []
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    directory = Path(tempfile.mkdtemp(prefix="streamgauge-faults-"))
    _say(f"logs: {directory}/SEED, and the services' in .output there")
    processes = multiprocessing.get_context("spawn")
    with processes.Pool(options.jobs, _start_session) as pool:
        for run in pool.imap_unordered(partial(_run_seed, directory), plan(options)):
            runs.append(run)
            _say("", _verdict(run), *summary([run]), *run.problems, "")
    _say(f"all seeds, in {time.monotonic() - started:.0f} s", *summary(runs), *map(_verdict, runs))
    sys.exit(any(run.problems for run in runs))


if __name__ == "__main__":
    main()
