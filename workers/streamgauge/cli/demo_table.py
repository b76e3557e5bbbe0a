"""The demo's table: each estimate beside its exact answer."""

from collections.abc import Iterable, Mapping

from rich.table import Table

from streamgauge.cli.figures import byte_size, item_bounds, number, snapshot_bounds
from streamgauge.cli.terminal import new_table
from streamgauge.demo.answers import KnownAnswer
from streamgauge.results.snapshot import Snapshot


def demo_table(
    snapshots: Iterable[Snapshot], answers: Mapping[str, KnownAnswer], memory: Mapping[str, int]
) -> Table:
    figures = ("estimate", "bounds", "exact", "memory")
    table = new_table("question", *figures, figures=figures)
    table.collapse_padding = True
    rows: dict[str, list[tuple[str | None, float | None, str]]] = {name: [] for name in answers}
    for one in sorted(snapshots, key=lambda snapshot: snapshot.key):
        if one.items:
            rows[one.query] += [(it.item, it.estimate, item_bounds(it, one)) for it in one.items]
        else:
            label = next(iter(one.by_values), None)
            rows[one.query].append((label, one.estimate, snapshot_bounds(one)))
    for name, (question, exact) in answers.items():
        for index, (label, estimate, bounds) in enumerate(rows[name]):
            table.add_row(
                question if label is None else f"{question}: {label}",
                number(estimate),
                bounds.replace(" to ", "-"),
                number(exact[label]),
                "" if index else byte_size(memory[name]),
            )
    return table
