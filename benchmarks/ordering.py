"""What time order behind the repartition topic costs, in a worker's rate and in its memory.

python -m benchmarks.ordering [--quick] [--write] [--only rate|memory]
"""

import secrets
import statistics
import tempfile
from pathlib import Path

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, spread, table
from benchmarks.tables.job import Requests
from benchmarks.tables.worker_cost import catch_up, fill_unequally
from benchmarks.throughput.servers import InputTopic, Servers, fill, running_servers
from streamgauge.client.view import read_view
from streamgauge.engine.loading import load_pipeline
from tests.rig.pipelines import BY_USER, EVENT_COUNT, pipeline_text

_FIRST_SEEN = '[[filters]]\nname = "new"\nkind = "first_seen"\nfield = "user"\ncapacity = 1000000\n'


def rate(servers: Servers, directory: Path, events: int, rounds: int) -> Report:
    """The cost of starting is that of a second run, which finds nothing more to read."""
    topic = InputTopic(Requests(events, 6_000), events, 4)
    fill(servers, topic)
    rates = []
    for _ in range(rounds):
        paths = [_pipeline(directory, topic.name, ordered) for ordered in (True, False)]
        busy, idle = catch_up(servers, paths), catch_up(servers, paths)
        for path in paths:
            _require_counted(servers, path, events)
        pairs = zip(busy, idle, strict=True)
        rates.append([events / (one.cpu_seconds - start.cpu_seconds) for one, start in pairs])
    ordered, unordered = zip(*rates, strict=True)
    ratios = [one / other for one, other in rates]
    header = ("Events", "With `ttl`, events a CPU-second", "Without", "Ratio")
    row = (f"{events:,}", spread(ordered), spread(unordered), spread(ratios, ".2f"))
    target = Target("Ordered over unordered", statistics.median(ratios), at_least=0.7)
    return Report(table(header, [row]), [target])


def memory(servers: Servers, directory: Path, each_minute: int, most_workers: int) -> Report:
    sizes = [days * 1_440 * each_minute for days in (1, 30)]
    topics = [fill_unequally(servers, directory, Requests(size, each_minute)) for size in sizes]
    rows, targets = [], []
    for workers in range(1, most_workers + 1):
        peaks = []
        for topic, events in zip(topics, sizes, strict=True):
            path = _pipeline(directory, topic, ordered=True)
            peaks.append(max(cost.peak_bytes for cost in catch_up(servers, [path] * workers)) / 1e6)
            _require_counted(servers, path, events)
        day, month = peaks
        rows.append((workers, f"{day:,.0f}", f"{month:,.0f}", f"{month / day:.2f}"))
        name = f"A month's memory over a day's, {workers} working"
        targets.append(Target(name, month / day, at_most=1.2))
    backlogs = (f"A day, {sizes[0]:,} events: peak MB", f"A month, {sizes[1]:,} events")
    return Report(table(("Workers", *backlogs, "Ratio"), rows), targets)


def _pipeline(directory: Path, topic: str, ordered: bool) -> Path:
    """Only the `ttl` asks for order."""
    name = f"ordering-{secrets.token_hex(4)}"
    body = _FIRST_SEEN + 'ttl = "1h"\n' * ordered + EVENT_COUNT
    path = directory / f"{name}.toml"
    path.write_text(pipeline_text(body, name=name, topic=topic, input=f'{BY_USER}time = "time"'))
    return path


def _require_counted(servers: Servers, path: Path, events: int) -> None:
    merged = read_view(load_pipeline(path, redis=servers.redis)).results.merged
    early = sum(state.reorder.released_early for state in merged.states)
    if merged.read != events or early:
        raise RuntimeError(f"{merged.read:,} of {events:,} events were read, {early:,} too early")


# Each with its sizes for a measurement, and for `--quick`.
_PARTS = {
    "rate": (rate, (1_000_000, 1), (200_000, 1)),
    "memory": (memory, (100, 2), (5, 1)),
}


def main() -> None:
    parser = command.new_parser(__doc__, BENCHMARKS_PAGE, "ordering")
    parser.add_argument("--only", choices=_PARTS, help="run one part")
    options = parser.parse_args()
    with running_servers() as servers, tempfile.TemporaryDirectory() as directory:
        for name in [options.only] if options.only else _PARTS:
            measure, full, quick = _PARTS[name]
            report = measure(servers, Path(directory), *(quick if options.quick else full))
            options.section = f"ordering-{name}"
            command.output(report, options)


if __name__ == "__main__":
    main()
