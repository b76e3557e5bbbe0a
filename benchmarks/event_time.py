"""A worker's rate with windows in event time, beside an earlier commit's, and what an alert costs.

python -m benchmarks.event_time [--quick] [--write] [--against COMMIT]
"""

import io
import os
import secrets
import statistics
import subprocess
import tarfile
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, ROOT, Report, Target, spread, table
from benchmarks.tables.job import Requests, write_pipeline
from benchmarks.tables.worker_cost import catch_up
from benchmarks.throughput.servers import InputTopic, Servers, fill, running_servers
from streamgauge.client.view import read_view
from streamgauge.engine.loading import load_pipeline

FIRST_RELEASE = "4b1eb0b"
QUERIES = """[queries]
requests = { kind = "count", window = "10m" }
users = { kind = "distinct", field = "user", window = "10m" }
millis = { kind = "mean", field = "millis", by = "site", window = "10m" }
pages = { kind = "top", field = "page", half_life = "10m" }
"""
ALERTING = QUERIES.replace('"10m" }', '"10m", alert = { above = 1e9 } }', 1)

_Contender = tuple[str, Mapping[str, str] | None]
"""Its queries, and its environment if that is not this one's."""


def measure(servers: Servers, directory: Path, against: str, events: int, rounds: int) -> Report:
    earlier = os.environ | {"PYTHONPATH": str(_check_out(against, directory))}
    contenders: list[_Contender] = [(QUERIES, None), (QUERIES, earlier), (ALERTING, None)]
    rows, targets = [], []
    for each_minute in (60_000, 600):
        topic = InputTopic(Requests(events, each_minute), events, 4)
        fill(servers, topic)
        rates = [_rates(servers, directory, topic, contenders) for _ in range(rounds)]
        ratios = [now / before for now, before, _ in rates]
        shares = [alerting / now for now, _, alerting in rates]
        own = spread([now for now, *_ in rates])
        rows.append((f"{each_minute:,}", own, spread(ratios, ".2f"), spread(shares, ".2f")))
        name = f"Over {against}, at {each_minute:,} events a minute"
        targets.append(Target(name, statistics.median(ratios), at_least=1))
    header = ("Events a minute", "Events a CPU-second", f"Over {against}", "With an alert")
    return Report(table(header, rows), targets)


def _rates(
    servers: Servers, directory: Path, topic: InputTopic, contenders: Sequence[_Contender]
) -> list[float]:
    """The cost of starting is that of a second run, which finds nothing more to read."""
    paths = [
        write_pipeline(directory, f"time-{secrets.token_hex(4)}", topic.name, queries)
        for queries, _ in contenders
    ]
    environments = [environment for _, environment in contenders]
    busy, idle = catch_up(servers, paths, environments), catch_up(servers, paths, environments)
    answers = [_requests(servers, path) for path in paths]
    if max(lower for lower, _ in answers) > min(upper for _, upper in answers):
        raise RuntimeError(f"the workers' counts differ: {answers}")
    pairs = zip(busy, idle, strict=True)
    return [topic.events / (one.cpu_seconds - start.cpu_seconds) for one, start in pairs]


def _requests(servers: Servers, path: Path) -> tuple[float, float]:
    merged = read_view(load_pipeline(path, redis=servers.redis)).results.merged
    (snapshot,) = merged.snapshots("requests").values()
    return snapshot.lower or 0, snapshot.upper or 0


def _check_out(commit: str, directory: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "workers"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(directory, filter="data")
    return directory / "workers"


def main() -> None:
    parser = command.new_parser(__doc__, BENCHMARKS_PAGE, "event-time")
    parser.add_argument("--against", default=FIRST_RELEASE, metavar="COMMIT")
    options = parser.parse_args()
    # Each commit has a compiled decoder of its own, and only this one's is installed.
    os.environ["STREAMGAUGE_NATIVE"] = "0"
    with running_servers() as servers, tempfile.TemporaryDirectory() as directory:
        sizes = (200_000, 1) if options.quick else (2_000_000, 3)
        command.output(measure(servers, Path(directory), options.against, *sizes), options)


if __name__ == "__main__":
    main()
