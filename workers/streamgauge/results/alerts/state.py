"""The message on the alerts topic, and when one is due."""

from typing import Literal

import numpy as np
from msgspec.structs import asdict

from streamgauge.arrays import Bools, Floats
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.queries import Threshold
from streamgauge.results.snapshot import Snapshot

Side = Literal["above", "below"]
State = Literal["firing", "resolved"]
ThresholdLine = dict[Side, float]


class Alert(Snapshot, frozen=True, kw_only=True):
    """The snapshot that crossed a threshold, in either direction."""

    threshold: ThresholdLine
    """The line that was crossed, as the pipeline file gives it."""
    state: State


class AlertState:
    """One query's or column's firing alerts, by group id. A side is "above", "below" or None."""

    def __init__(self, threshold: Threshold | None, max_groups: int) -> None:
        self._threshold = threshold or Threshold()
        # Emptied groups stay below their line for good, so they need a limit of their own.
        self._most = 2 * max_groups
        self.firing: dict[int, Alert] = {}
        self.deferred: dict[int, Snapshot] = {}
        """Groups that crossed a line while that could not be believed."""
        self._refused: set[int] = set()
        self.dropped = 0
        """How many alerts have not fired, because too many were."""

    @property
    def enabled(self) -> bool:
        return bool(self.firing) or self._threshold != Threshold()

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        if not self._refused:
            return ()
        message = (
            f"{self._most:,} alerts are firing, which is twice max_groups, and further ones are "
            "dropped; raise it, or group by a field whose values last"
        )
        return (ResultWarning("too_many_alerts", message),)

    @staticmethod
    def is_fall(before: Side | None, after: Side | None) -> bool:
        """Whether missing events could explain the change."""
        return before == "above" or after == "below"

    def crosses(self, estimates: Floats) -> Bools:
        above, below = (
            np.nan if x is None else x for x in (self._threshold.above, self._threshold.below)
        )
        return (estimates > above) | (estimates < below)

    def side_of(self, group: int) -> Side | None:
        return next(iter(self.firing[group].threshold)) if group in self.firing else None

    def side_at(self, estimate: float | None) -> Side | None:
        above, below = self._threshold.above, self._threshold.below
        if estimate is not None and above is not None and estimate > above:
            return "above"
        if estimate is not None and below is not None and estimate < below:
            return "below"
        return None

    def side_for(self, group: int, estimate: float | None, events: int) -> Side | None:
        """The side on which the group should be firing."""
        side = self.side_at(estimate)
        too_few = events < (self._threshold.min_events or 0)
        return None if too_few and side != self.side_of(group) else side

    def move(self, group: int, side: Side | None, snapshot: Snapshot) -> list[Alert]:
        """The messages that take the group to this side."""
        alerts = []
        if side != self.side_of(group) and (last := self.firing.pop(group, None)):
            alerts.append(Alert(**asdict(snapshot), threshold=last.threshold, state="resolved"))
        if side is None or group in self.firing:
            self._refused.discard(group)
        elif len(self.firing) < self._most:
            self._refused.discard(group)
            self.firing[group] = self.message(snapshot, side, "firing")
            alerts.append(self.firing[group])
        elif group not in self._refused:
            self.dropped += 1
            if len(self._refused) >= self._most:
                self._refused.pop()
            self._refused.add(group)
        if 2 * len(self.firing) < self._most:
            self._refused.clear()
        return alerts

    def message(self, snapshot: Snapshot, side: Side, state: State) -> Alert:
        line = {side: getattr(self._threshold, side)}
        return Alert(**asdict(snapshot), threshold=line, state=state)
