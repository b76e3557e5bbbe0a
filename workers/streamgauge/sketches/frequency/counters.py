"""The working form of Misra-Gries counters, while a batch is counted or an answer is read.

One sort gives each pair of group and hash a dense number, its item. Counting and pruning then
index arrays, however many prunings a batch needs.
"""

from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Floats, Ints
from streamgauge.sketches.core.decay import decayed
from streamgauge.sketches.core.ordering import order_hashes, rank_in_run, run_heads, stable_order
from streamgauge.sketches.core.pruning import schedule_pruning
from streamgauge.sketches.core.rows import Rows, concatenate, select


class PruningRule(NamedTuple):
    """After each `period` of its events, a group keeps `capacity` counters of `least_score`."""

    capacity: int
    period: int
    half_life: float | None
    least_score: float


def count_and_prune(rule: PruningRule, totals: Rows, held: Rows, events: Rows) -> Rows:
    """The groups' rows after these events, by owner, each with an `entry` that has its text.

    Entries number the held rows and then the events, which weigh 1 without "seen". Renews `totals`.
    """
    events = as_counters(events)
    entries = concatenate([{name: held[name] for name in events}, events])
    counters, stored = Counters(totals, entries, rule.half_life), np.arange(len(held["owner"]))
    schedule = schedule_pruning(totals["events"], events["owner"], rule.period)
    totals["events"] += schedule.arrivals
    pruned = schedule.prunings[held["owner"]] > 0
    for number, step in enumerate(schedule.steps):
        arrived = step + len(stored)
        counters.count(arrived if number else np.concatenate([stored[pruned], arrived]))
        counters.prune(schedule.prunings > number, rule.capacity, rule.least_score)
    rest = np.concatenate([stored[~pruned], schedule.rest + len(stored)])
    if rule.half_life is None:
        counters.count(rest)
        return counters.rows()
    rows = concatenate([counters.rows(), {**select(entries, rest), "entry": rest}])
    return select(rows, stable_order(rows["owner"], len(totals["events"])))


def as_counters(events: Rows) -> Rows:
    length = len(events["hash"])
    return {"seen": np.ones(length), "credit": np.zeros(length)} | events


def number_items(entries: Rows, groups: int) -> tuple[Ints, Ints]:
    """Each entry's item, in the order of owner and hash, and each item's first entry."""
    order = order_hashes(entries["hash"])
    if groups > 1:
        order = order[stable_order(entries["owner"][order], groups)]
        firsts = run_heads(entries["hash"][order], entries["owner"][order])
    else:
        firsts = run_heads(entries["hash"][order])
    items = np.empty(len(order), np.int64)
    items[order] = firsts.cumsum() - 1
    return items, order[firsts.nonzero()[0]]


class Counters:
    """The counters of some groups, as arrays by item. At first no entry is counted.

    `entries` are stored counters and new events alike, with the columns owner (an index into
    `totals`), hash, tick, seen and credit. `totals` has each group's landmark, floor and lost, and
    is changed in place. With a half-life, all weights are as of their group's landmark.
    """

    def __init__(self, totals: Rows, entries: Rows, half_life: float | None) -> None:
        self.totals = totals
        self._entries = entries
        self._half_life = half_life
        self._groups = len(totals["floor"])
        self.item_of_entry, self.first_entry = number_items(entries, self._groups)
        self.owner: Ints = entries["owner"][self.first_entry]
        self.seen: Floats = np.zeros(len(self.first_entry))
        self.credit: Floats = np.zeros(len(self.first_entry))
        self.live: Bools = np.zeros(len(self.first_entry), np.bool_)

    def count(self, which: Ints | slice = slice(None)) -> None:
        """Add these entries to their items, in order."""
        items = self.item_of_entry[which]
        weights = [self._entries["seen"][which]]
        # Only stored counters have any credit.
        if (credit := self._entries["credit"][which]).any():
            weights.append(credit)
        if self._half_life is not None:
            owners, ticks = self._entries["owner"][which], self._entries["tick"][which]
            landmarks = self.totals["landmark"].copy()
            np.maximum.at(landmarks, owners, ticks)
            self.move_landmarks(landmarks)
            weights = list(decayed(np.array(weights), landmarks[owners] - ticks, self._half_life))
        for sums, added in zip((self.seen, self.credit), weights, strict=False):
            np.add.at(sums, items, added)
        self.live[items] = True

    def move_landmarks(self, landmarks: Ints) -> None:
        if self._half_life is None:
            return
        totals, ages = self.totals, landmarks - self.totals["landmark"]
        live = self._live_in(ages > 0)
        weights = np.array([self.seen[live], self.credit[live]])
        item_ages = ages[self.owner[live]]
        self.seen[live], self.credit[live] = decayed(weights, item_ages, self._half_life)
        weights = np.array([totals["floor"], totals["lost"]])
        totals["floor"], totals["lost"] = decayed(weights, ages, self._half_life)
        totals["landmark"] = landmarks

    def prune(self, due: Bools, capacity: int, least_score: float = 0) -> None:
        """Leave each due group its `capacity` largest counters, less any below `least_score`."""
        live = self._live_in(due)
        owners, seen = self.owner[live], self.seen[live]
        excess = seen - self.credit[live]
        keep = largest(excess, owners, capacity)
        if least_score:
            keep &= seen >= least_score
        losing, kept = (~keep).nonzero()[0], live[keep.nonzero()[0]]
        if not len(losing):
            return
        if self._groups == 1:
            cut = excess[losing].max(initial=0, keepdims=True)
            self.totals["lost"] += seen[losing].cumsum()[-1]
            self.credit[kept] += cut
        else:
            cut = np.zeros(self._groups)
            np.maximum.at(cut, owners[losing], excess[losing])
            self.totals["lost"] += np.bincount(owners[losing], seen[losing], self._groups)
            self.credit[kept] += cut[self.owner[kept]]
        self.totals["floor"] += cut
        dropped = live[losing]
        self.seen[dropped], self.credit[dropped], self.live[dropped] = 0, 0, False

    def rows(self) -> Rows:
        """The live counters, each with the first `entry` that has its text."""
        live = self.live.nonzero()[0]
        entry, owners = self.first_entry[live], self.owner[live]
        rows = {"entry": entry, "owner": owners, "hash": self._entries["hash"][entry]}
        if self._half_life is not None:
            rows["tick"] = self.totals["landmark"][owners]
        return {**rows, "seen": self.seen[live], "credit": self.credit[live]}

    def _live_in(self, groups: Bools) -> Ints:
        return (self.live if groups.all() else self.live & groups[self.owner]).nonzero()[0]


def largest(scores: Floats, owners: Ints, count: int) -> Bools:
    """Marks the `count` largest scores of each owner. Owners ascend, and earlier rows win ties."""
    if len(scores) <= count:
        return np.ones(len(scores), np.bool_)
    if owners[0] == owners[-1]:
        least = np.sort(scores)[-count]
        marked: Bools = scores > least
        marked[(scores == least).nonzero()[0][: count - np.count_nonzero(marked)]] = True
        return marked
    marked = np.zeros(len(scores), np.bool_)
    marked[np.lexsort((-scores, owners))] = rank_in_run(run_heads(owners)) < count
    return marked
