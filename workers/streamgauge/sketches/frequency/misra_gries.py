"""The most frequent values, by the Misra-Gries summary, with optional weights and decay.

A group counts every value it meets, and after each `4 * capacity` of its events keeps only the
`capacity` largest counters. The largest counter dropped is added to the group's floor, which no
value without a counter can exceed. A counter holds the weight `seen` since its value last entered,
and as `credit` the rise of the floor since then, so

    seen <= true weight <= seen + floor - credit,    floor <= total weight / (capacity + 1).

A value that was never dropped is exact. Merging adds all three, which keeps both inequalities.

With decay, weights are held as of a landmark that moves to the newest tick at each pruning. Events
since the last pruning wait as they came, so the rounding does not depend on the batches.

Misra and Gries, "Finding repeated elements" (1982). Agarwal et al., "Mergeable summaries" (2012).
Cormode et al., "Forward decay" (2009). Leskovec et al., "Mining of Massive Datasets", 4.7.3.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamgauge import compiled
from streamgauge.arrays import Bools, Floats, Hashes, Ints, Words
from streamgauge.sketches.core.decay import UNDERFLOW, decayed, require_half_life, rounding_share
from streamgauge.sketches.core.estimate import Estimate, Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import LARGEST, as_numbers, owners_of, require_length
from streamgauge.sketches.core.keyed_table import KeyedTable
from streamgauge.sketches.core.ordering import stable_order
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, index_groups, select
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import BEFORE_ALL, as_ticks, clocks
from streamgauge.sketches.frequency.counters import (
    Counters,
    PruningRule,
    as_counters,
    count_and_prune,
    largest,
    number_items,
)
from streamgauge.sketches.frequency.ranking import FrequentItem, Rankings, overtaken
from streamgauge.sketches.frequency.seeds import require_one_seed

PERIOD_PER_COUNTER = 4
_ROWS_WORTH_KEEPING = 4_096
"""Rewriting fewer rows than this costs less than counting in place."""
_TEXTS_TOGETHER = 4_096
"""So few stay in the processor's cache between being made and being stored."""

Texts = Sequence[str] | Callable[[Ints], Sequence[str | None]]
"""Each event's text, or a function that fetches the texts of the events at some indexes."""
_Fetch = Callable[[Ints], NDArray[np.object_]]


class MisraGries(Sketch):
    """A sketch of the heavy hitters: the values of greatest weight."""

    family = 33

    def __init__(
        self, capacity: int = 400, half_life: float | None = None, least_score: float = 0.0
    ) -> None:
        """`half_life` is in ticks. Scores below `least_score` are dropped at each pruning."""
        if capacity < 1:
            raise ValueError(f"capacity must be at least 1, not {capacity}")
        self._capacity = int(capacity)
        self._half_life = None if half_life is None else require_half_life(half_life)
        self._least_score = float(least_score)
        self.period = PERIOD_PER_COUNTER * self._capacity
        """A group is pruned whenever its number of events reaches a multiple of this."""
        self._rule = PruningRule(self._capacity, self.period, self._half_life, self._least_score)
        self._totals = GroupTable(
            events=np.int64, landmark=np.int64, floor=np.float64, lost=np.float64, inexact=np.bool_
        )
        ticks = {} if half_life is None else {"tick": np.int64}
        self._items = KeyedTable(
            hash=np.uint64, seen=np.float64, credit=np.float64, text=object, **ticks
        )
        parameters = {
            "capacity": self._capacity,
            "half_life": self._half_life,
            "least_score": self._least_score,
        }
        super().__init__(parameters, [self._totals, self._items])

    def add(
        self,
        hashes: Hashes,
        texts: Texts,
        weights: ArrayLike | None = None,
        ticks: ArrayLike | None = None,
        groups: Words | None = None,
    ) -> None:
        """Weights must not be negative. Ticks are needed with a half-life, and in any order."""
        events = self._as_events(hashes, weights, ticks)
        if not callable(texts):
            require_length("texts", len(texts), len(hashes))
        touched, owners = owners_of(groups, len(hashes))
        if not len(hashes):
            return
        events["owner"], totals = owners, self._read_totals(touched)
        if weights is not None:
            totals["inexact"][owners[events["seen"] != np.rint(events["seen"])]] = True
        if compiled.in_use and self.period < 2**62:
            self._count_in_core(touched, totals, events, partial(_texts_at, texts, None))
            return
        if self._items.lengths(touched).sum() < _ROWS_WORTH_KEEPING + len(owners):
            self._rewrite(touched, totals, events, partial(_texts_at, texts, None))
            return
        due = totals["events"] % self.period + np.bincount(owners) >= self.period
        for chosen, count in ((due, self._rewrite), (~due, self._count_in_place)):
            if len(which := chosen[owners].nonzero()[0]):
                theirs = select(events, which) | {"owner": (chosen.cumsum() - 1)[owners[which]]}
                fetch = partial(_texts_at, texts, which)
                count(touched[chosen], select(totals, chosen), theirs, fetch)

    @for_each_group
    def estimates(self, groups: Words, now: ArrayLike | None = None) -> Estimates:
        """The total weight of all values."""
        counters, _ = self._read(groups, now)
        total, slack = self._total_weights(counters)
        return Estimates(total, np.maximum(total - slack, 0), total + slack, np.ones(len(groups)))

    def estimate(self, now: int | None = None) -> Estimate:
        return self.estimates(UNGROUPED, now)[0]

    def tops(self, groups: Words, k: int, now: ArrayLike | None = None) -> list[list[FrequentItem]]:
        """Each group's `k` heaviest values, heaviest first."""
        return self.rankings(groups, k, now).items

    @for_each_group
    def rankings(self, groups: Words, k: int, now: ArrayLike | None = None) -> Rankings:
        """As `tops`, and which of the lists the bounds leave in doubt."""
        if k < 1:
            raise ValueError(f"k must be at least 1, not {k}")
        counters, entries = self._read(groups, now)
        listable = (counters.seen > 0) & (counters.seen >= self._least_score)
        items = np.flatnonzero(listable & largest(counters.seen, counters.owner, k))
        texts = entries["text"][counters.first_entry[items]]
        columns = counters.owner[items].tolist(), (-counters.seen[items]).tolist(), texts
        keys = list(zip(*columns, strict=True))
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
        items, texts = items[order], texts[order]
        owners, seen = counters.owner[items], counters.seen[items]
        lower, upper = self._bounds(counters, owners, seen, counters.credit[items])
        found = map(FrequentItem, texts, seen.tolist(), lower.tolist(), upper.tolist())
        lists: list[list[FrequentItem]] = [[] for _ in range(len(groups))]
        for owner, item in zip(owners.tolist(), found, strict=True):
            lists[owner].append(item)
        return Rankings(lists, self._in_doubt(counters, items, k), counters.totals["events"])

    def top(self, k: int = 10, now: int | None = None) -> list[FrequentItem]:
        return self.tops(UNGROUPED, k, now)[0]

    @for_each_group
    def frequencies(self, groups: Words, hashed: Hashes, now: ArrayLike | None = None) -> Estimates:
        """The weight in each group of the one value with this hash, listed or not."""
        if np.size(hashed) > 2:
            raise ValueError(f"give the hash of one value, not of {np.size(hashed) // 2}")
        counters, entries = self._read(groups, now)
        items = np.flatnonzero(entries["hash"][counters.first_entry] == np.ravel(hashed)[0])
        seen, credit = np.zeros(len(groups)), np.zeros(len(groups))
        seen[counters.owner[items]] = counters.seen[items]
        credit[counters.owner[items]] = counters.credit[items]
        lower, upper = self._bounds(counters, np.arange(len(groups)), seen, credit)
        return Estimates(seen, lower, upper, np.ones(len(groups)))

    def frequency(self, hashed: Hashes, now: int | None = None) -> Estimate:
        return self.frequencies(UNGROUPED, hashed, now)[0]

    def _merge(self, others: Sequence[Self]) -> None:
        require_one_seed([part._items for part in (self, *others)])
        parts = concatenate([part._totals.take() for part in (self, *others)])
        entries = concatenate([part._items.take() for part in (self, *others)])
        touched, owners = index_groups(parts["group"])
        entries["owner"] = np.searchsorted(touched, entries["group"])
        counters = Counters(
            self._merged_totals(parts, owners, len(touched)), entries, self._half_life
        )
        counters.count()
        counters.prune(np.ones(len(touched), np.bool_), self._capacity + self.period)
        rows = counters.rows()
        rows["text"] = entries["text"][rows["entry"]]
        self._store(touched, counters.totals, rows)

    def _merged_totals(self, parts: Rows, owners: Ints, groups: int) -> Rows:
        totals = {name: np.zeros(groups, column.dtype) for name, column in parts.items()}
        totals["landmark"][:] = BEFORE_ALL
        np.maximum.at(totals["landmark"], owners, parts["landmark"])
        totals["inexact"][owners[parts["inexact"]]] = True
        np.add.at(totals["events"], owners, parts["events"])
        for name in ("floor", "lost"):
            weights = parts[name]
            if self._half_life is not None:
                ages = totals["landmark"][owners] - parts["landmark"]
                weights = decayed(weights, ages, self._half_life)
            np.add.at(totals[name], owners, weights)
        return totals

    def _as_events(
        self, hashes: Hashes, weights: ArrayLike | None, ticks: ArrayLike | None
    ) -> Rows:
        events: Rows = {}
        if weights is not None:
            events["seen"] = as_numbers(weights, LARGEST)
            require_length("weights", len(events["seen"]), len(hashes))
            if (events["seen"] < 0).any():
                raise ValueError("weights must not be negative")
        events["hash"] = hashes[:, 0].astype(np.uint64, casting="safe")
        if self._half_life is not None:
            if ticks is None:
                raise ValueError("a sketch with a half-life needs each event's tick")
            events["tick"] = as_ticks(ticks, len(hashes))
        return events

    def _count_in_core(self, groups: Words, totals: Rows, events: Rows, texts: _Fetch) -> None:
        """As `_rewrite` and `_count_in_place` together, and all in place."""
        owners, lengths = events["owner"], self._items.lengths(groups)
        arrivals = np.bincount(owners) if len(groups) > 1 else len(owners)
        unpruned = (totals["events"] + arrivals) % self.period
        pruned_to = np.maximum(self._capacity + unpruned - lengths, 0)
        added = np.where(unpruned < arrivals, np.minimum(pruned_to, arrivals), arrivals)
        starts = self._items.make_room(groups, added)
        lengths, slots, named_by = compiled.sketches.count_and_prune(
            self._rule, totals, self._items.columns, (starts, lengths, lengths + added), events
        )
        self._items.place(groups, starts, lengths)
        self._totals.assign(groups, totals)
        for first in range(0, len(slots), _TEXTS_TOGETHER):
            some = slice(first, first + _TEXTS_TOGETHER)
            self._items.columns["text"][slots[some]] = texts(named_by[some])

    def _rewrite(self, groups: Words, totals: Rows, events: Rows, texts: _Fetch) -> None:
        held = self._items.take_owned(groups)
        rows = count_and_prune(self._rule, totals, held, events)
        entries, stored = rows["entry"], len(held["text"])
        old, new = (entries < stored).nonzero()[0], (entries >= stored).nonzero()[0]
        rows["text"] = np.empty(len(entries), object)
        rows["text"][old] = held["text"][entries[old]]
        rows["text"][new] = texts(entries[new] - stored)
        self._store(groups, totals, rows)

    def _count_in_place(self, groups: Words, totals: Rows, events: Rows, texts: _Fetch) -> None:
        """For groups that these events do not bring to a pruning."""
        owners = events["owner"]
        if self._half_life is None:
            items, firsts = number_items(events, len(groups))
            slots, new = self._items.key_slots(groups, owners[firsts], events["hash"][firsts])
            self._items.columns["text"][slots[new]] = texts(firsts[new])
            np.add.at(self._items.columns["seen"], slots[items], events.get("seen", 1.0))
        else:
            order = stable_order(owners, len(groups))
            self._items.append(groups, select(as_counters(events), order) | {"text": texts(order)})
        totals["events"] += np.bincount(owners)
        self._totals.assign(groups, totals)

    def _read_totals(self, groups: Words) -> Rows:
        totals = self._totals.read_all(groups)
        totals["landmark"][totals["events"] == 0] = BEFORE_ALL
        return totals

    def _store(self, touched: Words, totals: Rows, rows: Rows) -> None:
        self._totals.assign(touched, totals)
        self._items.put(touched, {**rows, "group": touched[rows["owner"]]})

    def _read(self, groups: Words, now: ArrayLike | None) -> tuple[Counters, Rows]:
        entries = self._items.take_owned(groups)
        counters = Counters(self._read_totals(groups), entries, self._half_life)
        counters.count()
        counters.move_landmarks(clocks(now, counters.totals["landmark"]))
        return counters, entries

    def _total_weights(self, counters: Counters) -> tuple[Floats, Floats]:
        """Each group's total weight, and the most that rounding may have moved any weight."""
        totals = counters.totals
        total: Floats = totals["lost"] + np.bincount(
            counters.owner, counters.seen, len(totals["lost"])
        )
        rounded = totals["inexact"] | (total >= 2**53) | (self._half_life is not None)
        slack = total * rounding_share(totals["events"]) + UNDERFLOW
        return total, np.where(rounded & (totals["events"] > 0), slack, 0)

    def _in_doubt(self, counters: Counters, ranked: Ints, k: int) -> Bools:
        """Rounding is no doubt: equal fractional or decayed weights tie, as equal counts do."""
        floors, owners = counters.totals["floor"], counters.owner[ranked]
        upper = counters.seen + np.maximum(floors[counters.owner] - counters.credit, 0)
        others = np.ones(len(upper), np.bool_)
        others[ranked] = False
        unlisted = floors.copy()
        np.maximum.at(unlisted, counters.owner[others], upper[others])
        total, slack = self._total_weights(counters)
        rounding = np.divide(slack, total, out=np.zeros(len(total)), where=total > 0)
        lower = counters.seen[ranked] * (1 + rounding[owners])
        has_room = np.bincount(owners, minlength=len(floors)) < k
        lacking: Bools = has_room & (unlisted > slack)
        return lacking | overtaken(owners, lower, upper[ranked], unlisted)

    def _bounds(
        self, counters: Counters, owners: Ints, seen: Floats, credit: Floats
    ) -> tuple[Floats, Floats]:
        slack = self._total_weights(counters)[1][owners]
        missed = np.maximum(counters.totals["floor"][owners] - credit, 0)
        return np.maximum(seen - slack, 0), seen + missed + slack


def _texts_at(texts: Texts, among: Ints | None, indexes: Ints) -> NDArray[np.object_]:
    events = indexes if among is None else among[indexes]
    fetched = texts(events) if callable(texts) else [str(texts[i]) for i in events.tolist()]
    return np.fromiter(fetched, object, len(events))
