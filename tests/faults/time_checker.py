"""Checking the fault run's windowed alerts, lateness and `ttl`. Each check yields what is wrong."""

import math
from collections import Counter, defaultdict

from tests.faults import traffic
from tests.faults.table_oracle import epoch_ms

_WINDOW_MS = {"bursts": traffic.BURST_WINDOW_MS, "lulls": traffic.LULL_WINDOW_MS}


def breach_problems(sent, wanted):
    """`sent` is in the topic's order. `wanted` has the breaches by query and group."""
    by_group = defaultdict(list)
    for alert in sent:
        group = next(iter((alert["group"] or {}).values()), None)
        by_group[alert["query"], group].append((epoch_ms(alert["as_of"]), alert["state"]))
    found = defaultdict(list)
    for key in sorted(by_group.keys() | wanted.keys()):
        alerts = by_group[key]
        if any(state != ("firing", "resolved")[n % 2] for n, (_, state) in enumerate(alerts)):
            found["groups' alerts do not alternate"].append(key)
        for what, time in _mismatches(sorted(alerts), wanted.get(key, []), _WINDOW_MS[key[0]]):
            found[what].append((*key, time))
    yield from (f"{len(cases)} {what}, first {cases[0]}" for what, cases in found.items())


def _mismatches(alerts, breaches, window):
    """A breach fires while it lasts, give or take a step, and resolves within half a window."""
    step, ended = window // 20, [one for one in breaches if one.end < math.inf]
    spans = {
        "firing": [(start - step, end + step) for start, end in breaches],
        "resolved": [(end - step, end + window // 2) for _, end in ended],
    }
    for state, unmatched in spans.items():
        for time in (time for time, its_state in alerts if its_state == state):
            if span := next((one for one in unmatched if one[0] <= time <= one[1]), None):
                unmatched.remove(span)
            else:
                yield f"{state} alerts are repeated or false", time
        yield from ((f"{state} alerts are missing", start) for start, _ in unmatched)


def lateness_problems(late, oracle):
    """`late` has the origins of the events that were taken for late."""
    found = {
        "events were wrongly late": set(late) - oracle.late - oracle.maybe_late,
        "late events were not taken for late": oracle.late - set(late),
    }
    yield from (f"{len(some)} {what}, first {min(some)}" for what, some in found.items() if some)


def ticket_problems(forwarded, wanted):
    """Both are origins."""
    found = {
        "tickets were wrongly dropped": Counter(wanted) - Counter(forwarded),
        "tickets passed wrongly or twice": Counter(forwarded) - Counter(wanted),
    }
    yield from (f"{some.total()} {what}, first {min(some)}" for what, some in found.items() if some)
