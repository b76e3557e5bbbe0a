"""Checking what was sent and stored of the fault run's table. Each check yields what is wrong."""

import math
from collections import Counter

from streamgauge.engine.tables.pieces import summary_to_bytes
from streamgauge.errors import DamagedStateError
from streamgauge.sketches import Distinct
from tests.faults.table_oracle import epoch_ms

_EXACT = ("n", "failed", "bytes", "largest", "failure_rate", "load")
_MOST_EXACT_BUYERS = Distinct(0.1).exact_limit
_MISS_RATE = 0.05
"""The bounds of `distinct` have 95% confidence. Those of `quantile` are certain."""


def row_problems(sent, wanted, excused=()):
    """`sent` is the whole topic, in order. A row may have an `excused` warning."""
    last, versions, fallen = {}, Counter(), []
    for row in sent:
        key = (epoch_ms(row["period_start"]), row["shop"])
        versions[key, row["row_version"]] += 1
        if key in last and row["row_version"] < last[key]["row_version"]:
            fallen.append(key)
        last[key] = row | {"row_warnings": ""} if row["row_warnings"] in excused else row
    both = [key for key in wanted if key in last]
    found = {
        "versions were sent twice": [one for one, times in versions.items() if times > 1],
        "versions fell": fallen,
        "rows are missing": [key for key in wanted if key not in last],
        "rows have no events": [key for key in last if key not in wanted],
        "rows differ from the oracle": [key for key in both if _differs(last[key], wanted[key])],
    }
    yield from (f"{len(keys)} {what}, first {keys[0]}" for what, keys in found.items() if keys)

    inexact = [key for key in both if wanted[key]["buyers"] > _MOST_EXACT_BUYERS]
    misses = sum(not _holds(last[key], wanted[key], "buyers") for key in inexact)
    expected = _MISS_RATE * len(inexact)
    if not inexact or misses > expected + 3 * math.sqrt(expected):
        yield f"the bounds of `buyers` miss in {misses} of {len(inexact)} inexact rows"


def _differs(row, truth):
    exact = [*_EXACT, *["buyers"] * (truth["buyers"] <= _MOST_EXACT_BUYERS)]
    trailing = (row["period_closed"], row["row_version"], row["row_warnings"])
    return (
        any(row[column] != truth[column] for column in exact)
        or not _holds(row, truth, "p90")
        or trailing != (True, 2 * truth["n"] + 1, "")
    )


def _holds(row, truth, column):
    return row[f"{column}_lower"] <= truth[column] <= row[f"{column}_upper"]


def alert_problems(sent, wanted):
    found = [
        (epoch_ms(one["as_of"]), one["group"]["shop"], one["state"], one["estimate"])
        for one in sent
    ]
    missing, extra = Counter(wanted) - Counter(found), Counter(found) - Counter(wanted)
    for what, alerts in {"missing": missing, "repeated or false": extra}.items():
        if alerts:
            yield f"{alerts.total()} alerts are {what}, first {min(alerts)}"
    if found != sorted(found, key=lambda alert: alert[0]):
        yield "the alerts are out of order"


def piece_problems(index, replayed, horizons):
    """Redis must have exactly those of a replay's pieces that reach their table's horizon."""
    numbered = enumerate(replayed, 1)
    kept = {n: one for n, one in numbered if one.summary["period"].max() >= horizons[one.table]}
    refs, accounted = index.read(1, 2**40)
    if [ref.number for ref in refs] != list(kept) or accounted != len(replayed):
        yield (
            f"the index lists {[ref.number for ref in refs]} of {accounted} pieces, "
            f"where a replay keeps {list(kept)} of {len(replayed)}"
        )
    for ref in (ref for ref in refs if ref.number in kept):
        piece = kept[ref.number]
        try:
            stored = (index.piece(ref).read(), ref.summary)
        except DamagedStateError:
            stored = None
        if stored != (piece.read(), summary_to_bytes(piece.summary)):
            yield f"piece {ref.number} differs from a replay's"


def reopened_periods(pieces):
    """How often a period that had left in one of a partition's pieces came to be in another."""
    periods = [(one.table, at) for one in pieces for at in one.summary["period"].tolist()]
    return len(periods) - len(set(periods))
