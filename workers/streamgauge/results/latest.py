"""The latest snapshot and alert of each group, and so which new ones are worth sending."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from msgspec import UNSET
from msgspec.structs import replace

from streamgauge.engine.groups import group_id
from streamgauge.engine.kinds.kind import Kind, kind_of
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.alerts import Alert, AlertState
from streamgauge.results.alerts.stepped import SteppedAlert
from streamgauge.results.clock import ClockReading
from streamgauge.results.snapshot import Snapshot, iso_time, window_start_of
from streamgauge.results.tables.progress import TableProgress

RECENT_ALERTS = 100
ALERTS_A_KEY = 16
"""As many as `Published.last_alerts` needs."""

_compared = attrgetter(
    *("estimate", "lower", "upper", "confidence", "items", "fraction", "warnings"),
    *("kind", "window", "q", "since", "group"),
)


class Tombstone(NamedTuple):
    """The end of a group. It carries `read`, which a restart could otherwise forget."""

    key: str
    read: int


Output = Snapshot | Tombstone


@dataclass(slots=True)
class Published:
    """The last message under each key of the output topics."""

    snapshots: list[Snapshot] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    read: int = 0
    clock: ClockReading | None = None
    alerted_at: dict[str, int] = field(default_factory=dict)
    """When each alert was written, by its key."""
    progress: dict[str, TableProgress] = field(default_factory=dict)
    judged: dict[str, int] = field(default_factory=dict)
    """By query: up to when its alert has been judged in steps."""
    last_alerts: list[list[Alert]] = field(default_factory=list)
    """The last few of each key since any reset, in order."""


class RoundContext(NamedTuple):
    """What one round's snapshots have in common."""

    read: int
    now: int | None
    complete: bool
    """Whether a fall can be believed."""
    filled: bool = True
    """Whether a whole window has passed since the first event."""
    live: bool = True
    """Whether alerts may be judged now, and need not wait for the steps."""
    level: bool = True
    """Whether every partition is known to have reached the clock."""


class LatestResults:
    """The latest snapshots and the firing alerts, by query and group id.

    One thread writes. Others may read, by copying a dict or deque in one step.
    """

    def __init__(self, pipeline: PipelineSettings, published: Published) -> None:
        self._pipeline = pipeline
        self.read = published.read
        self.snapshots: dict[str, dict[int, Snapshot]] = {name: {} for name in pipeline.queries}
        self.alert_states = {
            name: AlertState(query.alert, query.max_groups)
            for name, query in pipeline.queries.items()
        }
        self.recent_alerts = deque(published.alerts, RECENT_ALERTS)
        self.stepped: dict[str, SteppedAlert] = {}
        for snapshot in published.snapshots:
            if snapshot.query in pipeline.queries:
                self.snapshots[snapshot.query][self.group_of(snapshot)] = snapshot
        for alert in published.alerts:
            if alert.query in pipeline.queries and alert.state == "firing":
                self.alert_states[alert.query].firing[self.group_of(alert)] = alert

    def judge_in_steps(self, published: Published) -> None:
        """From where the earlier publishers stopped."""
        for name, table in self._pipeline.stepped_alerts.items():
            layout, judged = TableLayout(table, self._pipeline), published.judged.get(name)
            self.stepped[name] = SteppedAlert(layout, self.alert_states[name], judged)
        sent = {one.key: [one] for one in published.alerts if one.state == "firing"}
        for alerts in (sent | {some[0].key: some for some in published.last_alerts}).values():
            if stepped := self.stepped.get(alerts[0].query):
                stepped.breaches.resume(self.group_of(alerts[0]), alerts)
        for stepped in self.stepped.values():
            stepped.breaches.start_at(stepped.judged)

    def groups(self, query: str) -> set[int]:
        """Those that have a snapshot or a firing alert."""
        return self.snapshots[query].keys() | self.alert_states[query].firing.keys()

    def update(
        self, query: str, groups: Iterable[int], fresh: Mapping[int, Snapshot], at: RoundContext
    ) -> list[Output]:
        """Take in the current snapshots of these groups. One that `fresh` lacks has emptied."""
        known, state = self.snapshots[query], self.alert_states[query]
        alerting, kind = state.enabled, kind_of(self._pipeline.queries[query])
        messages: list[Output] = []
        for group in groups:
            before, snapshot = known.get(group), fresh.get(group)
            if snapshot is not None:
                if snapshot.read != at.read:
                    snapshot = replace(snapshot, read=at.read)
                known[group] = snapshot
                if before is None or _differs(before, snapshot):
                    messages.append(snapshot)
            elif last := before or state.firing.get(group):
                if known.pop(group, None):
                    messages.append(Tombstone(last.key, at.read))
                snapshot = _emptied(last, kind, at)
            if alerting and snapshot is not None:
                messages += self._judge(query, group, snapshot, at)
        return messages

    def deferred_alerts(self, query: str, at: RoundContext) -> list[Alert]:
        """The alerts that had to wait, if they need not now."""
        waiting = list(self.alert_states[query].deferred.items()) if at.live else []
        return [
            alert
            for group, snapshot in waiting
            for alert in self._judge(query, group, snapshot, at)
        ]

    def group_of(self, snapshot: Snapshot) -> int:
        return group_id(self._pipeline, snapshot.by_values)

    def _judge(self, query: str, group: int, snapshot: Snapshot, at: RoundContext) -> list[Alert]:
        state, stepped = self.alert_states[query], self.stepped.get(query)
        before, side = state.side_of(group), state.side_at(snapshot.estimate)
        if side == "below" != before and not at.filled:
            side = None
        allowed = at.live and (not stepped or stepped.breaches.allows(group, snapshot, at.level))
        if side != before and not (allowed and (at.complete or not state.is_fall(before, side))):
            state.deferred[group] = snapshot
            return []
        state.deferred.pop(group, None)
        if side != before and snapshot.read != at.read:
            snapshot = replace(snapshot, read=at.read)
        alerts = state.move(group, side, snapshot)
        for alert in alerts:
            self.recent_alerts.append(alert)
            if stepped:
                stepped.breaches.note(group, alert)
        return alerts


def _differs(before: Snapshot, after: Snapshot) -> bool:
    read_on = after.group is None and before.read != after.read
    return read_on or _compared(before) != _compared(after)


def _emptied(last: Snapshot, kind: Kind, at: RoundContext) -> Snapshot:
    """The answer for a group that has nothing left."""
    nothing = kind.empty_answer
    return Snapshot(
        **{name: getattr(last, name) for name in ("pipeline", "query", "kind", "group", "window")},
        estimate=nothing,
        lower=nothing,
        upper=nothing,
        confidence=1.0,
        as_of=None if at.now is None else iso_time(at.now),
        events=last.events,
        read=at.read,
        warnings=(),
        items=UNSET if last.items is UNSET else (),
        q=last.q,
        window_start=window_start_of(kind, at.now),
    )
