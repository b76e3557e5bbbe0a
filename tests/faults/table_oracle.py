"""The rows and alerts of the fault run's table, from its events taken one at a time."""

import json
from collections import defaultdict
from datetime import datetime

from tests.faults.traffic import BANNED, HIGH_LOAD, PERIOD_MS


def expected_rows(values):
    """The true figures by (the period's start in ms since 1970, the shop)."""
    banned, cells = set(BANNED), defaultdict(list)
    for value in values:
        try:
            event = json.loads(value)
        except ValueError:
            continue
        if event["sale"] and event["user"] not in banned:
            cell = cells[event["at"] // PERIOD_MS * PERIOD_MS, event["shop"]]
            cell.append((event["size"], int(event["user"][1:]), event["error"], event["load"]))
    return {key: _figures(*zip(*events, strict=True)) for key, events in cells.items()}


def _figures(sizes, users, errors, loads):
    n = len(sizes)
    return {
        "n": n,
        "failed": sum(errors),
        "bytes": sum(sizes),
        "largest": max(sizes),
        "buyers": len(set(users)),
        "p90": sorted(sizes)[-(-9 * n // 10) - 1],
        "failure_rate": sum(errors) / n,
        "load": sum(loads),
    }


def expected_alerts(rows):
    """Each as (the period's end, the shop, the state, the load), in order."""
    starts, shops = (sorted(set(part)) for part in zip(*rows, strict=True))
    alerts, firing = [], set()
    for start in range(starts[0], starts[-1] + 2 * PERIOD_MS, PERIOD_MS):
        for shop in shops:
            load = rows[start, shop]["load"] if (start, shop) in rows else 0
            if (load > HIGH_LOAD) != (shop in firing):
                firing ^= {shop}
                state = "firing" if shop in firing else "resolved"
                alerts.append((start + PERIOD_MS, shop, state, load))
    return alerts


def epoch_ms(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)
