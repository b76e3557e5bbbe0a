"""What depends on time in the fault run, from its events taken one at a time."""

import heapq
import math
from array import array
from collections import Counter, defaultdict
from typing import NamedTuple

from streamgauge.engine.recent_times import MOST_STRAYS
from tests.faults import traffic


class Breach(NamedTuple):
    """From `start` until `end`, in ms since 1970, the window's count is beyond its line."""

    start: int
    end: float


class TimeOracle:
    """Give it each partition's events in order. An origin is a record's partition and offset."""

    def __init__(self):
        self.events = self.strays = 0
        self.late, self.maybe_late = set(), set()
        self._banned = set(traffic.BANNED)
        self._newest, self._in_time = {}, Counter()
        self._tickets = []
        self._sales, self._bursts = array("q"), defaultdict(lambda: array("q"))

    def add(self, origin, event):
        partition, time = origin[0], event["at"]
        late = time + traffic.LATENESS_MS < self._newest.get(partition, time)
        if not event.get("stray") and not late:
            self._in_time[partition] += 1
            self._newest[partition] = max(time, self._newest.get(partition, time))
        if event["user"] in self._banned:
            return
        self.events += 1
        self.strays += bool(event.get("stray"))
        if late:
            # A partition's first few events may all be strays, so they make no other late.
            (self.late if self._in_time[partition] > MOST_STRAYS else self.maybe_late).add(origin)
        if "ticket" in event:
            self._tickets.append((time, origin, event["ticket"]))
        if event["sale"] and not late:
            self._sales.append(time)
        if "zone" in event and not late:
            self._bursts[event["zone"]].append(time)

    def tickets(self):
        """The origins of the tickets that pass, and how many of each sort the run has."""
        last, passing, sorts = {}, [], Counter()
        for time, origin, ticket in sorted(self._tickets):
            passed_at, partition = last.get(ticket, (-math.inf, None))
            if time - passed_at < traffic.TTL_MS:
                sorts["retries"] += 1
                sorts["retries on another partition"] += partition != origin[0]
                continue
            assert time - passed_at >= 2 * traffic.TTL_MS, f"{origin} may pass or not"
            sorts["returns"] += ticket in last
            last[ticket] = (time, origin[0])
            passing.append(origin)
        return passing, sorts

    def breaches(self):
        """By query and group."""
        found = {
            ("bursts", zone): _breaches(times, traffic.BURST_WINDOW_MS, traffic.BURST.__lt__)
            for zone, times in self._bursts.items()
        }
        lulls = _breaches(self._sales, traffic.LULL_WINDOW_MS, traffic.LULL.__gt__)
        # `below` waits until the window has filled.
        filled_at = traffic.START_MS + traffic.LULL_WINDOW_MS
        return found | {("lulls", None): [one for one in lulls if one.end > filled_at]}


def _breaches(times, window, is_beyond):
    times = sorted(times)
    changes = heapq.merge(((time, 1) for time in times), ((time + window, -1) for time in times))
    breaches, count = [], 0
    for time, change in changes:
        count += change
        is_open = bool(breaches) and breaches[-1].end == math.inf
        if is_beyond(count) and not is_open:
            breaches.append(Breach(time, math.inf))
        elif is_open and not is_beyond(count):
            breaches[-1] = breaches[-1]._replace(end=time)
    return breaches
