"""Checks a system's answers against the exact ones, for just the events that it committed.

`read` has the indexes of those events, in order. Each check returns what is wrong.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime

import msgspec
import numpy as np

from benchmarks.throughput.jobs import (
    DISTINCT_ERROR,
    FALSE_POSITIVE_RATE,
    QUANTILE_ERROR,
    TOP_WIDTH,
)
from benchmarks.throughput.peers.job import Answers
from benchmarks.throughput.shapes import START, Shape
from streamgauge.arrays import Floats, Ints
from streamgauge.sketches.core.ordering import sorted_set

MINUTE = 60_000
# 95% bounds miss now and then. Twice their width is four standard errors.
_DISTINCT_TOLERANCE = 2 * DISTINCT_ERROR


class MinuteRow(msgspec.Struct, frozen=True):
    """A row of the table by minute, as every system writes it."""

    period_start: datetime
    status: int
    events: int
    users: float
    p99: float

    @property
    def minute(self) -> int:
        """Counted from the first event's."""
        return (int(self.period_start.timestamp()) * 1000 - START) // MINUTE


def wrong_totals(shape: Shape, read: Ints, answers: Answers, filtered: bool = False) -> list[str]:
    passes = shape.listed[shape.users[read]] if filtered else np.ones(len(read), np.bool_)
    passed, blocked = read[passes], read[~passes]
    # False positives let in a few users, with all their events.
    busiest_blocked = np.bincount(shape.users[blocked], minlength=1).max()
    slack = 3 * (FALSE_POSITIVE_RATE * len(blocked) + busiest_blocked)

    faults = []
    if not len(passed) <= answers.count <= len(passed) + slack:
        faults.append(f"counted {answers.count:,.0f} events of {len(passed):,}")
    if answers.users is not None:
        faults += wrong_distinct(shape.users[passed], answers.users)
    if answers.pages is not None:
        faults += wrong_pages(shape, np.bincount(shape.pages[passed]), answers.pages)
    return faults


def wrong_distinct(users: Ints, estimate: float) -> list[str]:
    exact = len(sorted_set(users))
    is_close = abs(estimate - exact) <= _DISTINCT_TOLERANCE * exact
    return [] if is_close else [f"estimated {estimate:,.0f} users of {exact:,}"]


def wrong_pages(
    shape: Shape, weights: Ints | Floats, pages: list[tuple[str, float]], share: float = TOP_WIDTH
) -> list[str]:
    """Each weight must be within this share of the total, and no clearly busier page left out."""
    width = share * weights.sum()
    notable = np.flatnonzero(weights > width / 4).tolist()
    exact = {shape.page_text(page): weights[page] for page in notable}
    faults = [
        f"gave {page} {estimate:,.0f} events of {exact.get(page, 0):,.0f}"
        for page, estimate in pages
        if abs(estimate - exact.get(page, 0)) > width
    ]
    named = dict(pages)
    floor = min(named.values()) if len(named) == 10 else 0
    missed = [page for page, count in exact.items() if count > floor + width and page not in named]
    return faults + [f"left {page} out of the top pages" for page in missed]


def wrong_rows(shape: Shape, read: Ints, rows: Iterable[MinuteRow], minutes: int) -> list[str]:
    """The rows of the first `minutes` must all be there. Of two with one key, the last counts."""
    found = {(row.minute, row.status): row for row in rows}
    faults = [] if minutes > 0 else ["no minute was complete"]
    for minute in range(minutes):
        events = read[slice(*np.searchsorted(read, [minute * MINUTE, (minute + 1) * MINUTE]))]
        statuses = shape.statuses[events]
        for status in sorted_set(statuses).tolist():
            row = found.pop((minute, status), None)
            wrong = _wrong_row(shape, events[statuses == status], row) if row else ["has no row"]
            faults += [f"minute {minute}, status {status}: {fault}" for fault in wrong]
    return faults + [f"{key} has a row and no events" for key in found if key[0] < minutes]


def wrong_written_rows(shape: Shape, read: Ints, rows: Sequence[MinuteRow]) -> list[str]:
    """A system was stopped in a backlog, so its newest rows may not be out yet."""
    without_a_gap = int(np.count_nonzero(read == np.arange(len(read)))) // MINUTE
    written = max((row.minute + 1 for row in rows), default=0)
    if written < without_a_gap / 2:
        return [f"wrote the rows of only {written} minutes of {without_a_gap}"]
    # The stop may have come between two rows of the last minute.
    return wrong_rows(shape, read, rows, min(max(written - 1, 1), without_a_gap))


def _wrong_row(shape: Shape, events: Ints, row: MinuteRow) -> list[str]:
    faults = wrong_distinct(shape.users[events], row.users)
    if row.events != len(events):
        faults.append(f"counted {row.events:,} events of {len(events):,}")
    # Definitions of a quantile differ by up to one rank.
    numbers, rank = np.sort(shape.numbers[events]), 0.99 * (len(events) - 1)
    low, high = numbers[int(rank)], numbers[int(np.ceil(rank))]
    slack = QUANTILE_ERROR + 1e-9
    if not low * (1 - slack) <= row.p99 <= high * (1 + slack):
        faults.append(f"gave a p99 of {row.p99:,.1f} for {low:,} to {high:,}")
    return faults
