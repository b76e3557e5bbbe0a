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
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamgauge.arrays import Bools, Floats, Hashes, Ints, Words
from streamgauge.sketches.core.decay import UNDERFLOW, decayed, require_half_life, rounding_share
from streamgauge.sketches.core.estimate import Estimate, Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import LARGEST, as_numbers, owners_of, require_length
from streamgauge.sketches.core.ordering import stable_order
from streamgauge.sketches.core.pruning import schedule_pruning
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, index_groups, select
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import BEFORE_ALL, as_ticks, clocks
from streamgauge.sketches.frequency.counters import Counters, largest
from streamgauge.sketches.frequency.ranking import FrequentItem, Rankings, overtaken
from streamgauge.sketches.frequency.seeds import require_one_seed

PERIOD_PER_COUNTER = 4

Texts = Sequence[str] | Callable[[Ints], Sequence[str | None]]
"""Each event's text, or a function that fetches the texts of the events at some indexes."""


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
        self._totals = GroupTable(
            events=np.int64, landmark=np.int64, floor=np.float64, lost=np.float64, inexact=np.bool_
        )
        ticks = {} if half_life is None else {"tick": np.int64}
        self._items = GroupTable(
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
        events = self._as_entries(hashes, weights, ticks)
        if not callable(texts):
            require_length("texts", len(texts), len(hashes))
        touched, events["owner"] = owners_of(groups, len(hashes))
        if not len(hashes):
            return
        totals, held = self._read_totals(touched), self._items.take_owned(touched)
        if weights is not None:
            totals["inexact"][events["owner"][events["seen"] != np.rint(events["seen"])]] = True
        entries = concatenate([{name: held[name] for name in events}, events])
        counters = Counters(totals, entries, self._half_life)
        waiting = self._count_on_schedule(counters, held["owner"], events["owner"])
        rows = _counted_rows(counters, entries)
        if len(waiting):
            rows = concatenate([rows, {**select(entries, waiting), "entry": waiting}])
            rows = select(rows, stable_order(rows["owner"], len(touched)))
        rows["text"] = _texts_of(rows["entry"], held["text"], texts)
        self._store(touched, totals, rows)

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
        rows = _counted_rows(counters, entries)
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

    def _as_entries(
        self, hashes: Hashes, weights: ArrayLike | None, ticks: ArrayLike | None
    ) -> Rows:
        length = len(hashes)
        seen = np.ones(length) if weights is None else as_numbers(weights, LARGEST)
        require_length("weights", len(seen), length)
        if weights is not None and (seen < 0).any():
            raise ValueError("weights must not be negative")
        entries: Rows = {"hash": hashes[:, 0], "seen": seen, "credit": np.zeros(length)}
        if self._half_life is not None:
            if ticks is None:
                raise ValueError("a sketch with a half-life needs each event's tick")
            entries["tick"] = as_ticks(ticks, length)
        return entries

    def _count_on_schedule(self, counters: Counters, held_owners: Ints, owners: Ints) -> Ints:
        """Count up to each group's next pruning, prune, and so on. Returns the entries left."""
        schedule = schedule_pruning(counters.totals["events"], owners, self.period)
        counters.totals["events"] += schedule.arrivals
        held = np.arange(len(held_owners))
        pruned = schedule.prunings[held_owners] > 0
        for number, events in enumerate(schedule.steps):
            entries = events + len(held)
            counters.count(entries if number else np.concatenate([held[pruned], entries]))
            counters.prune(schedule.prunings > number, self._capacity, self._least_score)
        rest = np.concatenate([held[~pruned], schedule.rest + len(held)])
        if self._half_life is not None:
            return rest
        counters.count(rest)
        return rest[:0]

    def _read_totals(self, groups: Words) -> Rows:
        totals = {name: self._totals.read(name, groups) for name in self._totals.columns}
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


def _counted_rows(counters: Counters, entries: Rows) -> Rows:
    """The live counters, each with the first `entry` that has its text."""
    live = np.flatnonzero(counters.live)
    entry, owners = counters.first_entry[live], counters.owner[live]
    rows = {"entry": entry, "owner": owners, "hash": entries["hash"][entry]}
    if "tick" in entries:
        rows["tick"] = counters.totals["landmark"][owners]
    return {**rows, "seen": counters.seen[live], "credit": counters.credit[live]}


def _texts_of(entries: Ints, held: NDArray[np.object_], texts: Texts) -> NDArray[np.object_]:
    found = np.empty(len(entries), object)
    old, new = np.flatnonzero(entries < len(held)), np.flatnonzero(entries >= len(held))
    found[old] = held[entries[old]]
    events = entries[new] - len(held)
    fetched = texts(events) if callable(texts) else [str(texts[i]) for i in events.tolist()]
    found[new] = np.fromiter(fetched, object, len(new))
    return found
