"""The kind `moment`. Order 0 is the number of different values, and order 1 that of events."""

from typing import Any, Literal

from streamgauge.arrays import Ints, Words
from streamgauge.engine.kinds.aggregator import Aggregator, Answer, Events, Plan, S, percent
from streamgauge.engine.kinds.distinct import AllTimeDistinct
from streamgauge.engine.kinds.kind import ExactEvents, Kind
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.errors import Key, SettingError
from streamgauge.pipeline.limits import require_range
from streamgauge.pipeline.queries import Paths, TimeWindow
from streamgauge.sketches import Ams, ExactCount, HigherMoment, TugOfWar
from streamgauge.sketches.moments.higher_moment import prune_period

WIDE_BOUNDS = ResultWarning(
    "wide_bounds",
    "the bounds hold, but are wider than `error` asks: this sketch is too small to pin this moment "
    "down on this stream; a lower `error` makes it larger",
)
_TOLERANCE = 1.25


class MomentQuery(Kind, frozen=True, kw_only=True, tag="moment"):
    """The sum, over the values, of each one's count to the power `order`."""

    field: Paths
    order: int = 2
    window: TimeWindow = None
    method: Literal["default", "ams"] = "default"

    null_without_events = True

    @property
    def locality(self) -> tuple[str, tuple[str, ...]] | None:
        # Each group has its own sketch, so a group that stays together is as good as a value.
        fields = tuple(dict.fromkeys(self.value_paths + self.by_paths))
        return ('method = "ams"', fields) if self.method == "ams" else None

    def validate(self, key: Key) -> None:
        require_range((*key, "order"), self.order, (0, 10))
        if self.method == "ams" and self.order == 0:
            raise SettingError(
                (*key, "method"), "AMS cannot estimate order 0: remove `method`, or use distinct"
            )
        if self.method == "ams" and self.window is not None:
            raise SettingError(
                (*key, "method"),
                "AMS cannot merge the panes of a window: remove `method` to use the default one",
            )

    def aggregator(self) -> type[Aggregator[Any, Any]]:
        if self.method == "ams":
            return _TextbookMoment
        return (AllTimeDistinct, _FirstMoment, _SecondMoment, _ThirdOrHigher)[min(self.order, 3)]

    def exact(self, events: ExactEvents) -> float:
        return float(sum(int(count) ** self.order for count in events.by_value.values()))


class _FirstMoment(Aggregator[MomentQuery, ExactCount]):
    def new_sketch(self) -> ExactCount:
        return ExactCount()

    def add(self, sketch: ExactCount, events: Events) -> None:
        sketch.add(len(events.rows), events.groups)

    def plan(self) -> Plan:
        return Plan("counter", 32, "exact")


class _EstimatedMoment(Aggregator[MomentQuery, S]):
    def answer(self, sketch: S, groups: Words, now: Ints, last: int | None) -> Answer:
        found = super().answer(sketch, groups, now, last).estimates
        wide = (found.upper - found.lower) / 2 > _TOLERANCE * self.query.error * found.value
        return Answer(found, warnings={WIDE_BOUNDS: wide})


class _SecondMoment(_EstimatedMoment[TugOfWar]):
    def new_sketch(self) -> TugOfWar:
        return TugOfWar(self.query.error, seed=self.pipeline.seed)

    def plan(self) -> Plan:
        sketch = self.new_sketch()
        method = f"tug-of-war, {sketch.buckets:,} buckets"
        return Plan(method, 8 * sketch.buckets, f"{percent(sketch.widest)} at most")


class _ThirdOrHigher(_EstimatedMoment[HigherMoment]):
    def new_sketch(self) -> HigherMoment:
        return HigherMoment(self.query.order, self.query.error, seed=self.pipeline.seed)

    def plan(self) -> Plan:
        values = self.new_sketch().values
        return Plan(
            f"{values:,} heavy and {values:,} sampled values",
            24 * (values + prune_period(values)) + 16 * values,
            f"exact up to {values:,} values, then by the skew",
        )


class _TextbookMoment(_EstimatedMoment[Ams]):
    needs_one_partition_per_value = True

    def new_sketch(self) -> Ams:
        return Ams(self.query.order, self.query.error, seed=self.pipeline.seed)

    def plan(self) -> Plan:
        variables = self.new_sketch().variables
        return Plan(
            f"textbook AMS, {variables:,} variables",
            24 * variables,
            f"exact up to {variables:,} events, then by the skew",
        )
