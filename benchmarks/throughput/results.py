"""Turns runs into tables, targets and a chart."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

from benchmarks.report import Target, spread, table
from benchmarks.throughput.running import Run
from benchmarks.throughput.systems import SCENARIOS, SYSTEMS, System

_LEAST_RATIO = {
    "kafka-streams": 1.0,
    "loop": 1.3,
    "quix": 3.0,
    "faust": 30.0,
    "ceiling": 0.45,
    "every-kind": 1 / 2,
    "groups": 1 / 3,
    "expressions": 0.6,
    "partitions": 0.6,
    "two-workers": 0.9,
}
_COLUMNS: dict[str, tuple[Callable[[Run], float], str]] = {
    "Thousand events per CPU-second": (lambda run: run.per_cpu_second / 1000, ",.0f"),
    "Thousand events per second": (lambda run: run.span.events / run.span.seconds / 1000, ",.0f"),
    "Peak memory, MB": (lambda run: run.peak_bytes / 1e6, ",.0f"),
}


class ShapeResults:
    """The runs on one shape."""

    def __init__(self, shape: str, runs: Sequence[Run]) -> None:
        self.shape = shape
        self._runs: dict[str, list[Run]] = {}
        for run in runs:
            if run.shape == shape:
                self._runs.setdefault(run.system, []).append(run)

    def measured(self, among: Sequence[System]) -> list[System]:
        return [system for system in among if system.name in self._runs]

    def rates(self, name: str) -> list[float]:
        return [run.per_cpu_second for run in self._runs[name]]

    def markdown(self) -> str:
        header = ("System", *_COLUMNS, "Redis CPU, added", "Commit every, s", "In checkpoints")
        rows = map(self._row, self.measured([*SYSTEMS, *SCENARIOS]))
        return f"### {self.shape.capitalize()}\n\n{table(header, rows)}"

    def targets(self) -> list[Target]:
        found = [*self._peer_targets(), *self._scenario_targets()]
        return [replace(target, name=f"{self.shape}: {target.name}") for target in found]

    def _row(self, system: System) -> list[str]:
        runs = self._runs[system.name]
        cells = [spread([read(run) for run in runs], style) for read, style in _COLUMNS.values()]
        redis = median(run.span.redis_cpu_seconds / run.span.cpu_seconds for run in runs)
        interval = median(run.span.seconds / run.span.commits for run in runs)
        share = median(run.checkpoint_share for run in runs)
        busy = "" if math.isnan(share) else f"{share:.1%}"
        return [system.title, *cells, f"{redis:.1%}", f"{interval:.1f}", busy]

    def _ratio(self, name: str, other: str) -> float:
        return median(self.rates(name)) / median(self.rates(other))

    def _peer_targets(self) -> Iterator[Target]:
        peers = [peer for peer in self.measured(SYSTEMS) if peer.name in _LEAST_RATIO]
        for ours in self.measured(SYSTEMS):
            if ours in peers:
                continue
            for peer in peers:
                ratio = self._ratio(ours.name, peer.name)
                yield Target(f"{ours.title} ÷ {peer.title}", ratio, _LEAST_RATIO[peer.name])
            if "kafka-streams" in self._runs:
                mine, theirs = (
                    median(run.peak_bytes for run in self._runs[name])
                    for name in (ours.name, "kafka-streams")
                )
                yield Target(f"{ours.title} ÷ Kafka Streams, memory", mine / theirs, at_most=1 / 3)

    def _scenario_targets(self) -> Iterator[Target]:
        if "streamgauge" not in self._runs:
            return
        share = median(run.checkpoint_share for run in self._runs["streamgauge"])
        yield Target("Checkpoints' share of the job", share, at_most=0.05, style=".1%")
        for scenario in self.measured(SCENARIOS):
            ratio = self._ratio(scenario.name, "streamgauge")
            yield Target(f"{scenario.title} ÷ the job", ratio, _LEAST_RATIO[scenario.name])


def draw(results: Sequence[ShapeResults], path: Path) -> None:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for panel, result in zip(panels, results, strict=True):
        for system in result.measured(SYSTEMS):
            rates = [rate / 1000 for rate in result.rates(system.name)]
            middle = median(rates)
            whiskers = [[middle - min(rates)], [max(rates) - middle]]
            colour = "#b4bcc6" if system.name in _LEAST_RATIO else "#1f6fb4"
            bar = panel.barh(system.title, middle, xerr=whiskers, color=colour)
            panel.bar_label(bar, [f"{middle:,.0f}"], padding=4)
        panel.set(title=result.shape.capitalize(), xlabel="Thousand events per CPU-second")
        panel.margins(x=0.14)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.savefig(path, dpi=110)
