"""Snapshots on standard output, as a table or as JSON Lines."""

from collections.abc import Iterable, Mapping

import msgspec
from rich.table import Table

from streamgauge.cli.figures import item_bounds, number, query_label, snapshot_bounds
from streamgauge.cli.terminal import console, new_table, print_json, printable, warn_of
from streamgauge.engine.exact import ExactAnswer
from streamgauge.results.snapshot import Snapshot, largest_first

GROUPS_SHOWN = 20


def print_snapshots(
    snapshots: Iterable[Snapshot], as_json: bool, exact: Mapping[str, ExactAnswer] | None = None
) -> None:
    """Queries keep their order, and groups go from the largest. `exact` is by snapshot key."""
    by_query: dict[str, list[Snapshot]] = {}
    for snapshot in snapshots:
        by_query.setdefault(snapshot.query, []).append(snapshot)
    for groups in by_query.values():
        groups.sort(key=largest_first)
    if as_json:
        for groups in by_query.values():
            print_json(one if exact is None else _with_truth(one, exact[one.key]) for one in groups)
        return
    console().print(_table(by_query, exact))
    for start, names in _window_starts(by_query).items():
        console().print(printable(f"{', '.join(names)}: the events from {start} on"))
    for name, groups in by_query.items():
        warn_of(name, (warning for one in groups for warning in one.warnings))


def _window_starts(by_query: dict[str, list[Snapshot]]) -> dict[str, list[str]]:
    """The queries whose windows move in steps, by where those start."""
    names: dict[str, list[str]] = {}
    for name, groups in by_query.items():
        if (start := groups[0].window_start) is not msgspec.UNSET:
            names.setdefault(start, []).append(name)
    return names


def _with_truth(snapshot: Snapshot, truth: ExactAnswer) -> dict[str, object]:
    fields = {**msgspec.to_builtins(snapshot), "exact": truth.value}
    for item in fields.get("items", ()):
        item["exact"] = truth.items.get(item["item"], 0)
    return fields


def _table(by_query: dict[str, list[Snapshot]], exact: Mapping[str, ExactAnswer] | None) -> Table:
    figures = ("estimate", "bounds", *(() if exact is None else ("exact",)))
    table = new_table("query", "group or item", *figures, figures=figures)
    for groups in by_query.values():
        for index, one in enumerate(groups[:GROUPS_SHOWN]):
            truth = None if exact is None else exact[one.key]
            group = ", ".join("null" if part is None else part for part in one.by_values)
            cells = [number(one.estimate), snapshot_bounds(one)]
            cells += [] if truth is None else [number(truth.value)]
            table.add_row("" if index else printable(query_label(one)), printable(group), *cells)
            for rank, item in enumerate(one.items or (), 1):
                cells = [number(item.estimate), item_bounds(item, one)]
                cells += [] if truth is None else [number(truth.items.get(item.item, 0))]
                table.add_row("", f"{rank}. {printable(item.item)}", *cells)
        if len(groups) > GROUPS_SHOWN:
            table.add_row("", f"and {len(groups) - GROUPS_SHOWN:,} more groups (see --json)")
    return table
