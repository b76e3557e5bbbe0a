"""Numbers, bounds and amounts of memory as people read them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from msgspec import UNSET

from streamgauge.engine.kinds.aggregator import Item
from streamgauge.memory import byte_size as byte_size
from streamgauge.results.snapshot import Snapshot


def number(value: float | None) -> str:
    """Whole numbers and hundredths, as of money, in full; others to about four digits."""
    if value is None:
        return "-"
    if abs(value) >= 1e18:
        return f"{value:.4e}"
    if 100 <= abs(value) < 1e9 and math.isclose(value, round(value, 2), rel_tol=1e-13):
        return f"{value:,.2f}".removesuffix(".00")
    return f"{value:,.0f}" if value == int(value) or abs(value) >= 1000 else f"{value:.4g}"


def bounds(lower: float | None, upper: float | None) -> str:
    if lower == upper:
        return "" if lower is None else "exact"
    return f"{number(lower)} to {number(upper)}"


def margin(value: float | None, lower: float | None, upper: float | None) -> str:
    """The distance to the further bound, rounded up. Empty for an exact value."""
    if value is None or lower == value == upper:
        return ""
    if lower is None or upper is None or math.isinf(reach := max(value - lower, upper - value)):
        return "±?"
    if 1e-300 < reach < 1e18:
        step = min(10.0 ** (math.floor(math.log10(reach)) - 1), 1)
        reach = math.ceil(round(reach / step, 6)) * step
    return f"±{number(reach)}"


def snapshot_bounds(snapshot: Snapshot) -> str:
    """A list's own figure is its total, which may be exact while the list is wrong."""
    if snapshot.list_is_uncertain:
        return "list uncertain"
    return bounds(snapshot.lower, snapshot.upper)


def item_bounds(item: Item, snapshot: Snapshot) -> str:
    """Beside a rank that is in doubt, "exact" would seem to vouch for the rank."""
    if snapshot.list_is_uncertain:
        return f"{number(item.lower)} to {number(item.upper)}"
    return bounds(item.lower, item.upper)


def query_label(snapshot: Snapshot) -> str:
    """A query called p99 can be asked for its median, so its name alone could mislead."""
    return snapshot.query if snapshot.q is UNSET else f"{snapshot.query} (q = {snapshot.q})"


def failure_lines(partitions: Iterable[Mapping[str, int]]) -> list[str]:
    """From each partition's counts of events by the expression or array that failed."""
    totals = sum(map(Counter, partitions), Counter[str]())
    return [
        f"{name} failed on {count:,} event{'s' * (count > 1)}" for name, count in totals.items()
    ]
