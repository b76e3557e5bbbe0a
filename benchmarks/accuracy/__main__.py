"""Measures how often each method's bounds hold, and how wide they are. See docs/accuracy.md."""

import argparse
import os
from pathlib import Path

from benchmarks.accuracy.methods import METHODS, SECTIONS
from benchmarks.accuracy.points import Experiment
from benchmarks.accuracy.results import draw, method_table, point_table, summary, targets
from benchmarks.accuracy.streams import FILES
from benchmarks.report import ACCURACY_PAGE, DATA, DOCS, Report

_PLOT = "![Coverage and half-width at every point]({}.png)"


def main() -> None:
    names = [method.name for method in METHODS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=names, default=names, help="measure just these methods")
    add("--section", choices=SECTIONS, help="measure and write just this section of the page")
    add("--trials", type=int, default=1000, help="at each point")
    add("--quick", action="store_const", dest="trials", const=5, help="5 trials a point")
    add("--processes", type=int, default=os.cpu_count())
    add("--data", type=Path, default=DATA, help="the folder of the real files")
    add("--no-files", action="store_true", help="leave the real files out")
    add("--points", action="store_true", help="print every point too")
    add("--write", action="store_true", help="put the latest results into docs/")
    options = parser.parse_args()
    for file, _ in () if options.no_files else FILES.values():
        if not (options.data / file).exists():
            parser.error(f"{options.data} has no {file}: use --data or --no-files")

    experiment = Experiment(options.trials, None if options.no_files else options.data)
    for section, methods in SECTIONS.items():
        chosen = [method for method in methods if method.name in options.only]
        if not chosen or options.section not in (None, section):
            continue
        for name, points in experiment.measure(chosen, options.processes).items():
            experiment.keep(name, points)
        shown = methods if options.write else chosen
        results = {method: found for method in shown if (found := experiment.kept(method.name))}
        if len(results) < len(shown):
            parser.error(f"--write needs all of a section: run once with --section {section}")

        if options.points:
            print(point_table(results), end="\n\n")
        figures = f"{summary(results, options.trials)}\n\n{method_table(results)}"
        limits = list(targets(results))
        print(Report(figures, limits), end="\n\n")
        if options.write:
            draw(results, DOCS / f"{section}.png")
            Report(f"{_PLOT.format(section)}\n\n{figures}", limits).write(ACCURACY_PAGE, section)


if __name__ == "__main__":
    main()
