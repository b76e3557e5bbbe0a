"""Turns the rounds of each job and shape into tables, targets and a chart."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

from benchmarks.report import Target, spread, table
from benchmarks.throughput.running import Run
from benchmarks.throughput.systems import CONSUMER, PUBLISHER, REDIS, Streamgauge, System

OURS = "streamgauge"
RIVALS = ("kafka-streams", "flink")
"""The peers that the targets are about."""
_PROCESSES = {CONSUMER: "Worker", PUBLISHER: "Publisher", REDIS: "Redis"}


def _rate(run: Run) -> float:
    return run.per_cpu_second / 1000


def _megabytes(run: Run) -> float:
    return sum(run.peak_bytes.values()) / 1e6


@dataclass(frozen=True, slots=True)
class Contest:
    """One job on one shape. A round has the runs that gave a figure, by their system's name."""

    title: str
    systems: Sequence[System]
    rounds: Sequence[Mapping[str, Run]]

    @property
    def measured(self) -> list[System]:
        return [system for system in self.systems if self.values(system.name, _rate)]

    def values(self, name: str, read: Callable[[Run], float]) -> list[float]:
        return [read(runs[name]) for runs in self.rounds if name in runs]

    def ratios(self, name: str, read: Callable[[Run], float]) -> list[float]:
        """Streamgauge's figure over this system's, in each round that has both."""
        both = (runs for runs in self.rounds if OURS in runs and name in runs)
        return [read(runs[OURS]) / read(runs[name]) for runs in both]

    def markdown(self) -> str:
        header = (
            *("System", "Thousand events per CPU-second", "Streamgauge's lead"),
            *("Thousand events per second", "Peak memory, MB", "Commit every, s"),
        )
        return f"#### {self.title}\n\n{table(header, map(self._row, self.measured))}"

    def parts(self) -> list[str]:
        """What each of Streamgauge's processes costs."""
        runs = [runs[OURS] for runs in self.rounds if OURS in runs]
        return [
            f"{median(run.nanoseconds[name] for run in runs):,.0f} ns, "
            f"{median(run.peak_bytes[name] / 1e6 for run in runs):,.0f} MB"
            for name in (_PROCESSES if runs else ())
        ]

    def targets(self) -> Iterator[Target]:
        for rival in (system for system in self.systems if system.name in RIVALS):
            name = f"{self.title}: ÷ {rival.title}"
            if leads := self.ratios(rival.name, _rate):
                yield Target(name, median(leads), at_least=2)
                yield Target(f"{name}, spread ÷ lead", _spread_over_lead(leads), at_most=1)
            if rival.name == RIVALS[0] and (shares := self.ratios(rival.name, _megabytes)):
                yield Target(f"{name}, memory", median(shares), at_most=0.5)

    def _row(self, system: System) -> list[str]:
        name = system.name
        leads = [] if name == OURS else self.ratios(name, _rate)
        return [
            system.title,
            spread(self.values(name, _rate)),
            spread(leads, ".2f") if leads else "",
            spread(self.values(name, lambda run: run.span.events / run.span.seconds / 1000)),
            spread(self.values(name, _megabytes)),
            f"{median(self.values(name, lambda run: run.span.seconds / run.span.commits)):.1f}",
        ]


def _spread_over_lead(ratios: Sequence[float]) -> float:
    """The range of the ratios, over the median's distance above 1. NaN without both."""
    lead = median(ratios) - 1
    return (max(ratios) - min(ratios)) / lead if lead > 0 and len(ratios) > 1 else float("nan")


def parts_table(contests: Sequence[Contest]) -> str:
    rows = ([contest.title, *parts] for contest in contests if (parts := contest.parts()))
    cells = table(("Job", *_PROCESSES.values()), rows)
    return f"#### Streamgauge's processes\n\nCPU time an event, and peak memory.\n\n{cells}"


def draw(contests: Sequence[Contest], columns: int, path: Path) -> None:
    heights = [len(contest.systems) + 2 for contest in contests[::columns]]
    figure = Figure(figsize=(5 * columns, 0.35 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights)
    for panel, contest in zip(panels.flat, contests, strict=True):
        for system in contest.measured:
            rates = contest.values(system.name, _rate)
            middle = median(rates)
            whiskers = [[middle - min(rates)], [max(rates) - middle]]
            colour = "#1f6fb4" if isinstance(system, Streamgauge) else "#b4bcc6"
            bar = panel.barh(system.title.replace("`", ""), middle, xerr=whiskers, color=colour)
            panel.bar_label(bar, [f"{middle:,.0f}"], padding=4)
        panel.set(title=contest.title, xlabel="Thousand events per CPU-second")
        panel.margins(x=0.18)
        panel.spines[["top", "right"]].set_visible(False)
        panel.invert_yaxis()
    figure.savefig(path, dpi=110)
