"""The kind `sample`."""

import re
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from streamgauge.arrays import Ints, Words
from streamgauge.engine.kinds.aggregator import Aggregator, Answer, Events, Plan, percent
from streamgauge.engine.kinds.kind import ExactEvents, Kind, Lookup
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.errors import Key, SettingError, quoted
from streamgauge.pipeline.limits import require_range
from streamgauge.pipeline.queries import Figure, Paths
from streamgauge.sketches import KeySample
from streamgauge.sketches.cardinality.bitmaps import half_width
from streamgauge.sketches.sampling.key_sample import DEFAULT_MAX_EVENTS

THINNED = ResultWarning(
    "sample_thinned",
    f"this share of the keys has more than {DEFAULT_MAX_EVENTS:,} events, so a smaller share is "
    "kept; set forward = true to get them all on a topic, or use max_events",
)
_ASSUMED_EVENT_BYTES = 500
_SHARE = Meta(extra={"quoted_form": 'a share in quotes, such as "1/10"'})
_FRACTION = re.compile(r" *([0-9]{1,10}) */ *([0-9]{1,10}) *")
_LARGEST_DENOMINATOR = 10**9


class SampleQuery(Kind, frozen=True, kw_only=True, tag="sample"):
    """Every event of some keys, picked by their hashes."""

    field: Paths
    fraction: Annotated[str | None, _SHARE] = None
    max_events: int | None = None
    forward: bool = False

    figure = Figure.NONE
    keeps_events = True
    lookups = (Lookup.EVENTS,)

    def validate(self, key: Key) -> None:
        if (self.fraction is None) == (self.max_events is None):
            raise SettingError(key, 'set exactly one of `fraction = "1/10"` and `max_events`')
        require_range((*key, "max_events"), self.max_events, (1, 10**7))
        if self.fraction is None:
            if self.forward:
                raise SettingError(
                    (*key, "forward"),
                    "needs a fixed `fraction`, because `max_events` takes kept events back",
                )
            return
        share = _FRACTION.fullmatch(self.fraction)
        if not share or not 1 <= int(share[1]) <= int(share[2]) <= _LARGEST_DENOMINATOR:
            raise SettingError(
                (*key, "fraction"),
                f'{quoted(self.fraction)} is no share: write "a/b", such as "1/10", '
                f"with 1 <= a <= b <= {_LARGEST_DENOMINATOR:,}",
            )

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        return _SampleByKey

    def exact(self, events: ExactEvents) -> float:
        return len(events.by_value)


class _SampleByKey(Aggregator[SampleQuery, KeySample]):
    at_most_events = True

    def new_sketch(self) -> KeySample:
        query = self.query
        room = query.max_events or DEFAULT_MAX_EVENTS
        return KeySample(query.fraction or "1/1", room, query.error, seed=self.pipeline.seed)

    @cached_property
    def _empty(self) -> KeySample:
        return self.new_sketch()

    def add(self, sketch: KeySample, events: Events) -> None:
        batch, rows = events.batch, events.rows
        sketch.add(
            events.hashes, lambda at: batch.event_text(rows[at]), events.ticks, events.groups
        )

    def forwards(self, events: Events) -> Ints:
        return events.rows[self._empty.chooses(events.hashes)]

    def answer(self, sketch: KeySample, groups: Words, now: Ints, last: int | None) -> Answer:
        estimates = sketch.estimates(groups)
        if self.query.forward:
            # The topic is the sample, and it gets the whole share however little is kept here.
            return Answer(estimates, fractions=np.full(len(groups), float(sketch.fraction)))
        warnings = {} if self.query.fraction is None else {THINNED: sketch.thinned(groups)}
        return Answer(estimates, fractions=sketch.fractions(groups), warnings=warnings)

    def plan(self) -> Plan:
        sketch = self._empty
        share = "" if self.query.fraction is None else f"{sketch.fraction} of the keys, "
        return Plan(
            f"{share}up to {sketch.max_events:,} events of about {_ASSUMED_EVENT_BYTES} bytes",
            sketch.max_events * _ASSUMED_EVENT_BYTES + 8 * sketch.bitmaps,
            f"{percent(half_width(sketch.bitmaps))} on the number of keys",
        )
