"""The kind `top`."""

import math
from typing import Any

import numpy as np

from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.engine.kinds.aggregator import Aggregator, Answer, Events, Item, Plan
from streamgauge.engine.kinds.kind import ExactEvents, Kind, Lookup, QueryDraft
from streamgauge.engine.warning import ResultWarning
from streamgauge.events.values import number_text
from streamgauge.pipeline.errors import Key
from streamgauge.pipeline.limits import require_paths, require_range
from streamgauge.pipeline.queries import Figure, Paths, TimeWindow
from streamgauge.sketches import MisraGries
from streamgauge.sketches.core.inputs import LARGEST
from streamgauge.sketches.frequency.misra_gries import PERIOD_PER_COUNTER
from streamgauge.sketches.frequency.ranking import Rankings

_BYTES_PER_COUNTER = 120
_STEPS = [digit * 10**power for power in range(1, 6) for digit in (1, 2, 5)]
"""Warnings name only the inverses of these as `error`, so that they seldom change."""

_OVERLAP = "bounds overlap, so the list may lack a value or be in the wrong order"
_NO_ERROR = "no allowed `error` is sure to settle it"
_BELOW_HALF = (
    "the list lacks values whose score has decayed below 1/2, whatever the `error`; "
    "lower `k` or `decay`"
)


class TopQuery(Kind, frozen=True, kw_only=True, tag="top"):
    """The `k` most frequent values."""

    field: Paths
    k: int = 10
    weight: str | None = None
    window: TimeWindow = None
    half_life: str | None = None
    decay: float | None = None

    least_error = 0.00001
    """Its memory grows with 1 / error, where that of other kinds grows with the square."""
    aliases = "top_k top_n top[0-9]* approx_top_k heavy_hitters frequent mode"
    figure = Figure.ITEMS
    lookups = (Lookup.FREQUENCY,)
    drafts = (
        QueryDraft(
            4, "most_frequent", "Which values of {what} are the most frequent?", {"field": "{what}"}
        ),
        QueryDraft(
            4,
            "top_{array}",
            "Which values of {element} are the most frequent? Each element counts.",
            {"field": "{element}"},
        ),
    )

    @property
    def number_path(self) -> str | None:
        return self.weight

    def validate(self, key: Key) -> None:
        require_paths((*key, "weight"), self.weight)
        require_range((*key, "k"), self.k, (1, 10_000))

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _HeavyHitters

    def exact(self, events: ExactEvents) -> float:
        return float(events.total)


class _HeavyHitters(Aggregator[TopQuery, MisraGries]):
    @property
    def capacity(self) -> int:
        return self._capacity_for(self.query.error)

    def _capacity_for(self, error: float) -> int:
        """Twice the 1 / (2 error) counters that `error` needs, and more while that is cheap.

        More counters rank better, and a query without groups can afford more of them.
        """
        generosity = 2.5 if self.query.by_paths else 8
        needed = 1 / error
        return math.ceil(max(needed, generosity * max(min(needed, 50), 2 * self.query.k)))

    @property
    def _drops_halves(self) -> bool:
        """Half an event is the textbook's threshold. Weights have no such natural unit."""
        return self.query.decay is not None and self.query.weight is None

    def new_sketch(self) -> MisraGries:
        least_score = 0.5 if self._drops_halves else 0
        return MisraGries(self.capacity, self.half_life, least_score)

    def add(self, sketch: MisraGries, events: Events) -> None:
        sketch.add(
            events.hashes,
            events.texts,
            None if self.query.weight is None else events.numbers,
            events.ticks,
            events.groups,
        )

    def answer(self, sketch: MisraGries, groups: Words, now: Ints, last: int | None) -> Answer:
        rankings = sketch.rankings(groups, self.query.k, now)
        items = [tuple(Item(*item) for item in ranking) for ranking in rankings.items]
        return Answer(sketch.estimates(groups, now), items, warnings=self._warnings(rankings))

    def _warnings(self, rankings: Rankings) -> dict[ResultWarning, Bools]:
        """For each list in doubt, the largest `error` that is sure to work, or else advice.

        Two values whose bounds overlap may be as close as can be, so narrower bounds promise
        nothing. Only a sketch that would not yet have dropped a counter is sure to rank them.
        """
        found: dict[ResultWarning, Bools] = {}
        if not (left := rankings.uncertain).any():
            return found
        if self._drops_halves:
            short = np.array([len(items) < self.query.k for items in rankings.items])
            found[_uncertain(_BELOW_HALF)], left = left & short, left & ~short
        query = self.query
        finer = [step for step in _STEPS if query.least_error <= 1 / step < query.error]
        for step in finer:
            capacity = self._capacity_for(1 / step)
            settled = left & (rankings.events < PERIOD_PER_COUNTER * capacity)
            remedy = f"error = {number_text(1 / step)} would settle it for the events so far"
            found[_uncertain(f"{_OVERLAP}; {remedy}")], left = settled, left & ~settled
        least = number_text(query.least_error)
        narrower = f"a smaller `error`, down to {least}, narrows the bounds, and " if finer else ""
        advice = f"{_NO_ERROR}: {narrower}a smaller `k` leaves fewer ranks to tell apart"
        return {**found, _uncertain(f"{_OVERLAP}; {advice}"): left}

    def plan(self) -> Plan:
        sketch = self.new_sketch()
        decay = "" if self.half_life is None else ", decayed"
        halves = " and half an event" if self._drops_halves else ""
        return Plan(
            f"Misra-Gries, {self.capacity:,} counters{decay}",
            (self.capacity + sketch.period) * _BYTES_PER_COUNTER,
            f"±{50 / (self.capacity + 1):.2g}% of the total{halves}, certain",
        )

    def accepts(self, numbers: Floats) -> Bools:
        return (numbers >= 0) & (numbers <= LARGEST)


def _uncertain(message: str) -> ResultWarning:
    return ResultWarning("uncertain_ranking", message)
