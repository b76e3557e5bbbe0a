"""What time order behind the repartition topic costs, in a worker's rate and in its memory.

python -m benchmarks.ordering [--quick] [--write] [--only rate|memory] [--workers N]
"""

import secrets
import tempfile
from pathlib import Path

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, table
from benchmarks.tables.job import Requests
from benchmarks.tables.worker_cost import catch_up, fill_unequally
from benchmarks.throughput.servers import Servers, running_servers
from benchmarks.throughput.topics import InputTopic, fill
from streamgauge.client.view import read_view
from streamgauge.engine.loading import load_pipeline
from tests.rig.pipelines import BY_USER, EVENT_COUNT, pipeline_text

_FIRST_SEEN = '[[filters]]\nname = "new"\nkind = "first_seen"\nfield = "user"\n'


def rate(servers: Servers, directory: Path, events: int) -> Report:
    """The cost of starting is that of a second run, which finds nothing more to read."""
    topic = InputTopic(Requests(events, 6_000), events, 4)
    fill(servers, topic)
    paths = [_pipeline(directory, topic.name, 1_000_000, ordered) for ordered in (True, False)]
    pairs = zip(catch_up(servers, paths), catch_up(servers, paths), strict=True)
    ordered, unordered = (events / (busy.cpu_seconds - idle.cpu_seconds) for busy, idle in pairs)
    for path in paths:
        _require_counted(servers, path, events)
    header = ("Events", "With `ttl`, events a CPU-second", "Without", "Ratio")
    row = (f"{events:,}", f"{ordered:,.0f}", f"{unordered:,.0f}", f"{ordered / unordered:.2f}")
    return Report(table(header, [row]), [])


def memory(servers: Servers, directory: Path, each_minute: int, workers: int) -> Report:
    """A day needs some 300,000 events for each worker, or it never fills the worker's buffers."""
    peaks, rows = [], []
    for name, days in (("A day", 1), ("A month", 30)):
        events = days * 1_440 * each_minute
        topic = fill_unequally(servers, directory, Requests(events, each_minute))
        path = _pipeline(directory, topic, 100_000, ordered=True)
        peaks.append(max(cost.peak_bytes for cost in catch_up(servers, [path] * workers)) / 1e6)
        _require_counted(servers, path, events)
        rows.append((name, f"{events:,}", workers, f"{peaks[-1]:,.0f}"))
    target = Target("A month's memory over a day's", peaks[1] / peaks[0], at_most=1.2)
    return Report(table(("Backlog", "Events", "Workers", "A worker's peak, MB"), rows), [target])


def _pipeline(directory: Path, topic: str, capacity: int, ordered: bool) -> Path:
    """Only the `ttl` asks for order."""
    name = f"ordering-{secrets.token_hex(4)}"
    body = f"{_FIRST_SEEN}capacity = {capacity}\n" + 'ttl = "1h"\n' * ordered + EVENT_COUNT
    path = directory / f"{name}.toml"
    path.write_text(pipeline_text(body, name=name, topic=topic, input=f'{BY_USER}time = "time"'))
    return path


def _require_counted(servers: Servers, path: Path, events: int) -> None:
    merged = read_view(load_pipeline(path, redis=servers.redis)).results.merged
    early = sum(state.reorder.released_early for state in merged.states)
    if merged.read != events or early:
        raise RuntimeError(f"{merged.read:,} of {events:,} events were read, {early:,} too early")


def main() -> None:
    parser = command.new_parser(__doc__, BENCHMARKS_PAGE, "ordering")
    parser.add_argument("--only", choices=("rate", "memory"), help="run one part")
    parser.add_argument("--workers", type=int, default=1, help="how many clear the backlog")
    options = parser.parse_args()
    events, each_minute = (200_000, 2) if options.quick else (1_000_000, 250)
    with running_servers() as servers, tempfile.TemporaryDirectory() as directory:
        if options.only != "memory":
            options.section = "ordering-rate"
            command.output(rate(servers, Path(directory), events), options)
        if options.only != "rate":
            options.section, workers = "ordering-memory", options.workers
            command.output(
                memory(servers, Path(directory), each_minute * workers, workers), options
            )


if __name__ == "__main__":
    main()
