"""The demo's table by day: some rows from its topic and their roll-up, beside the exact answers."""

from collections.abc import Mapping
from operator import itemgetter

from rich.table import Table

from streamgauge.cli.figures import margin, number
from streamgauge.cli.terminal import new_table
from streamgauge.demo.answers import WHOLE_YEAR, KnownDay
from streamgauge.results.tables.rows import Row


def days_table(days: Mapping[str, Row], year: Row, known: Mapping[str, KnownDay]) -> Table:
    """`days` and `known` are by date."""
    figures = ("flights", "exact", "aircraft")
    table = new_table("day in New York", "flights", "exact", "aircraft", "exact", figures=figures)
    ranked = sorted(days.values(), key=itemgetter("flights", "period_start"))
    for remark, row in [("quietest", ranked[0]), ("busiest", ranked[-1])]:
        date = row["period_start"][:10]
        table.add_row(f"{date}, the {remark}", *_cells(row, known[date]))
    table.add_row(f"The year, merged from {len(days)} days", *_cells(year, known[WHOLE_YEAR]))
    return table


def days_right(days: Mapping[str, Row], known: Mapping[str, KnownDay]) -> int:
    """How many rows have the true flights, and the true aircraft within their bounds."""
    return sum(
        row["flights"] == known[date].flights
        and row["aircraft_lower"] <= known[date].aircraft <= row["aircraft_upper"]
        for date, row in days.items()
        if date in known
    )


def _cells(row: Row, known: KnownDay) -> list[str]:
    doubt = margin(row["aircraft"], row["aircraft_lower"], row["aircraft_upper"])
    aircraft = f"{number(row['aircraft'])} {doubt}".rstrip()
    return [number(row["flights"]), number(known.flights), aircraft, number(known.aircraft)]
