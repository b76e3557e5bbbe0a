"""The message on the alerts topic, and when one is due."""

from typing import Literal

import numpy as np
from msgspec.structs import asdict

from streamgauge.arrays import Bools, Floats
from streamgauge.pipeline.queries import Threshold
from streamgauge.results.snapshot import Snapshot

ThresholdLine = dict[Literal["above", "below"], float]


class Alert(Snapshot, frozen=True, kw_only=True):
    """The snapshot that crossed a threshold, in either direction."""

    threshold: ThresholdLine
    """The line that was crossed, as the pipeline file gives it."""
    state: Literal["firing", "resolved"]


class AlertState:
    """One query's or column's firing alerts, by group id."""

    def __init__(self, threshold: Threshold | None, max_groups: int) -> None:
        self._threshold = threshold or Threshold()
        self._max_groups = max_groups
        self.firing: dict[int, Alert] = {}
        self.deferred: dict[int, Snapshot] = {}
        """Groups that fell across a line while the results were incomplete."""

    @property
    def enabled(self) -> bool:
        return bool(self.firing) or self._threshold != Threshold()

    def crosses(self, estimates: Floats) -> Bools:
        above, below = (
            np.nan if x is None else x for x in (self._threshold.above, self._threshold.below)
        )
        return (estimates > above) | (estimates < below)

    def changes(self, group: int, estimate: float | None, events: int) -> bool:
        """Whether the group would fire or resolve."""
        return self._firing_line(group).keys() != self._line(group, estimate, events).keys()

    def judge(self, group: int, snapshot: Snapshot, complete: bool) -> list[Alert]:
        """The messages that this snapshot calls for."""
        self.deferred.pop(group, None)
        old, line = self._firing_line(group), self._line(group, snapshot.estimate, snapshot.events)
        if old.keys() == line.keys():
            return []
        if not complete and ("above" in old or "below" in line):
            self.deferred[group] = snapshot
            return []
        alerts = []
        if self.firing.pop(group, None):
            alerts.append(Alert(**asdict(snapshot), threshold=old, state="resolved"))
        # Emptied groups stay below their line for good, so they need a limit of their own.
        if line and len(self.firing) < 2 * self._max_groups:
            self.firing[group] = Alert(**asdict(snapshot), threshold=line, state="firing")
            alerts.append(self.firing[group])
        return alerts

    def _firing_line(self, group: int) -> ThresholdLine:
        return self.firing[group].threshold if group in self.firing else {}

    def _line(self, group: int, estimate: float | None, events: int) -> ThresholdLine:
        line = self._crossed(estimate)
        too_few = events < (self._threshold.min_events or 0)
        return {} if too_few and line.keys() != self._firing_line(group).keys() else line

    def _crossed(self, estimate: float | None) -> ThresholdLine:
        above, below = self._threshold.above, self._threshold.below
        if estimate is not None and above is not None and estimate > above:
            return {"above": above}
        if estimate is not None and below is not None and estimate < below:
            return {"below": below}
        return {}
