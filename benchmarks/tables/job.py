"""The events, and the table on them."""

from pathlib import Path

import numpy as np

from benchmarks.throughput.shapes import Clicks
from streamgauge.arrays import Ints
from tests.rig.pipelines import pipeline_text

START = 1_441_584_000_000
MINUTE = 60_000
SITES = 10
LATENESS = 1_000
FIGURES = {
    "requests": 'kind = "count"',
    "users": 'kind = "distinct", field = "user"',
    "p99": 'kind = "quantile", field = "millis", q = 0.99',
}


class Requests(Clicks):
    """The clicks, at an even pace in event time, each for one of ten sites."""

    _TEMPLATE = Clicks._TEMPLATE.replace(b"campaign", b"site")

    def __init__(self, events: int, each_minute: int) -> None:
        super().__init__(events)
        self.name, self.each_minute = f"requests-{each_minute}", each_minute
        self.campaigns %= SITES

    def times(self, rows: slice) -> Ints:
        return START + np.arange(*rows.indices(len(self))) * MINUTE // self.each_minute


def table_body(settings: str = "") -> str:
    columns = "\n".join(f"{name} = {{ {figure} }}" for name, figure in FIGURES.items())
    return (
        f'[tables.sites]\nevery = "1m"\nby = "site"\n{settings}\n[tables.sites.columns]\n{columns}'
    )


def write_pipeline(
    directory: Path, name: str, topic: str, body: str, *, timed: bool = True
) -> Path:
    """Without `timed`, an event's time is its record's timestamp."""
    reading = f'lateness = "{LATENESS}ms"' + '\ntime = "time"' * timed
    path = directory / f"{name}.toml"
    path.write_text(pipeline_text(body, name=name, topic=topic, input=reading))
    return path
