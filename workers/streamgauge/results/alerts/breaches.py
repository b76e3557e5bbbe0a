"""Matching the breaches that the steps find with the alerts that have been sent, one to one.

The live judgement is ahead of the steps. A breach that it has fired for needs nothing more. One
that it missed is sent with its own times, and a group's messages still alternate.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from streamgauge.engine.groups import group_label
from streamgauge.results.alerts.state import Alert, AlertState, Side
from streamgauge.results.alerts.steps import Crossing
from streamgauge.results.snapshot import Snapshot, time_of
from streamgauge.results.tables.history import FOREVER

_LONGEST_WAIT = 200
"""In steps. After that a missed breach is sent, and then the alert that is firing once more."""


@dataclass(slots=True)
class _Firing:
    """The span of event time over which an alert was firing."""

    alert: Alert
    side: Side
    start: int
    end: int = FOREVER
    matched: bool = False
    dip: Snapshot | None = None
    """Where its breach ended, if the live judgement went on past that and saw no end."""

    def crossing(self, group: int) -> Crossing:
        return Crossing(self.start, group, self.side, self.alert)


@dataclass(slots=True)
class _Breach:
    start: Crossing
    firing: _Firing | None = None


class Breaches:
    """The alerts of one windowed query. Times are in ms since 1970."""

    def __init__(self, state: AlertState, step: int) -> None:
        self._state, self._step = state, step
        self._firings: dict[int, list[_Firing]] = {}
        self._open: dict[int, _Breach] = {}
        self._unmatched: set[int] = set()
        """Groups whose breach has no alert yet."""
        self._unconfirmed: set[int] = set()
        """Groups whose alert may have no breach yet."""
        self._disputed: set[int] = set()
        """Groups whose last alert came from a step, and which have not yet been seen so live."""
        self._waiting: list[tuple[Crossing, Snapshot]] = []
        self.beyond: dict[int, tuple[Side, str]] = {}
        """The side and label of each group that is beyond a line at the last step."""
        self.seen_until = -FOREVER
        """The clock when the live judgement last could both fire and resolve."""

    @property
    def sent_until(self) -> int:
        """No breach that began by this time is still to be sent."""
        unmatched = (self._open[group].start for group in self._unmatched)
        starts = (*unmatched, *(start for start, _ in self._waiting))
        return min((start.time + 1 - self._step for start in starts), default=FOREVER)

    def resume(self, group: int, sent: Iterable[Alert]) -> None:
        """Take up one group's last alerts. Call `start_at` afterwards."""
        for alert in sorted(sent, key=time_of):
            self.note(group, alert)
        # After the clock has gone back, the order of their times is not that of the alerts.
        if (firing := self._state.firing.get(group)) and not self._current(group):
            self.note(group, firing)
        elif not firing and (current := self._current(group)):
            current.end = current.start

    def start_at(self, judged: int) -> None:
        """The steps go on from this time, and have matched the alerts that began before it."""
        for group, firings in self._firings.items():
            if group not in self._unmatched:
                self._end(group)
            for firing in firings:
                firing.matched, firing.dip = firing.start < judged, None
                if firing.start < judged <= firing.end:
                    self._begin(_Breach(firing.crossing(group), firing))
        for group in [one for one in self._unmatched if self._open[one].start.time >= judged]:
            self._end(group)
        self._waiting = [(start, end) for start, end in self._waiting if start.time < judged]

    def note(self, group: int, alert: Alert) -> None:
        """One that was sent."""
        if alert.state == "firing":
            if current := self._current(group):
                current.end = time_of(alert)
            firing = _Firing(alert, next(iter(alert.threshold)), time_of(alert))
            self._firings.setdefault(group, []).append(firing)
            self._unconfirmed.add(group)
        elif current := self._current(group):
            current.end = time_of(alert)

    def allows(self, group: int, snapshot: Snapshot, level: bool) -> bool:
        """Whether a live snapshot may be judged. It overturns a step only by its bounds.

        Nor by a fall, until the partitions are `level`: it may lack events that the step had.
        """
        if group not in self._disputed:
            return True
        state = self._state
        before, now = state.side_of(group), state.side_at(snapshot.estimate)
        certain = state.side_at(snapshot.lower) == state.side_at(snapshot.upper)
        if before != now and not (certain and (level or not state.is_fall(before, now))):
            return False
        self._disputed.discard(group)
        return True

    def judge(self, crossings: Iterable[Crossing], until: int) -> list[Alert]:
        """The alerts that these call for, which are all up to this time."""
        alerts: list[Alert] = []
        for crossing in crossings:
            if crossing.group in self._open:
                alerts += self._close(crossing)
            if crossing.side is not None:
                alerts += self._start(crossing)
        for group in list(self._unmatched):
            self._match(self._open[group], until)
        for group in list(self._unconfirmed):
            self._follow(group, until)
        waiting, self._waiting = self._waiting, []
        for start, end in waiting:
            can_wait = until - start.time < _LONGEST_WAIT * self._step
            alerts += self._pair(start, end, can_wait=can_wait)
        return alerts

    def forget_before(self, time: int) -> None:
        for group in [g for g, firings in self._firings.items() if firings[0].end < time]:
            if kept := [one for one in self._firings.pop(group) if one.end >= time]:
                self._firings[group] = kept
            else:
                self._disputed.discard(group)

    def _follow(self, group: int, until: int) -> None:
        """An alert that no step bears out is theirs to resolve, if the live judgement cannot."""
        firing = self._current(group)
        if firing is None or firing.matched:
            self._unconfirmed.discard(group)
        elif self.seen_until <= firing.start <= until - self._step and group not in self._open:
            firing.matched = True
            self._begin(_Breach(firing.crossing(group), firing))

    def _start(self, crossing: Crossing) -> list[Alert]:
        group, time, breach = crossing.group, crossing.time, _Breach(crossing)
        self._begin(breach)
        if self._match(breach, time):
            return []
        firings = self._firings.get(group, [])
        for firing in firings:
            if firing.dip and firing.side == crossing.side and firing.end > time:
                dip, firing.dip, breach.firing = firing.dip, None, firing
                self._unmatched.discard(group)
                return self._pair(crossing, dip)
        if group in self._state.firing or any(firing.end > time for firing in firings):
            return []
        if not (alerts := self._send(crossing)):
            self._end(group)
        self._match(breach, time)
        return alerts

    def _close(self, crossing: Crossing) -> list[Alert]:
        group, breach = crossing.group, self._open[crossing.group]
        self._match(breach, crossing.time - self._step)
        self._end(group)
        if (firing := breach.firing) is None:
            return self._pair(breach.start, crossing.snapshot)
        is_current = firing is self._current(group) and firing.start <= crossing.time
        if is_current and (self.seen_until < crossing.time or group in self._disputed):
            return self._send(crossing._replace(side=None))
        firing.dip = crossing.snapshot
        return []

    def _match(self, breach: _Breach, until: int) -> bool:
        """With an alert that overlaps it. It may have begun just after the step before."""
        start = breach.start
        for firing in () if breach.firing else self._firings.get(start.group, ()):
            overlaps = firing.start < until + self._step and firing.end > start.time - self._step
            if overlaps and not firing.matched and firing.side == start.side:
                firing.matched, breach.firing = True, firing
                self._unmatched.discard(start.group)
                break
        return breach.firing is not None

    def _pair(self, start: Crossing, end: Snapshot, *, can_wait: bool = True) -> list[Alert]:
        """A firing and a resolution, in the order that leaves the group as it is now.

        No order does that while it is firing on the other side, so the two wait for its end.
        """
        assert start.side is not None
        state, group = self._state, start.group
        pair = [state.message(start.snapshot, start.side, "firing")]
        pair.append(state.message(end, start.side, "resolved"))
        if group not in state.firing:
            return pair
        if state.side_of(group) == start.side:
            return pair[::-1]
        if not can_wait:
            return [*pair, state.firing[group]]
        self._waiting.append((start, end))
        return []

    def _send(self, crossing: Crossing) -> list[Alert]:
        alerts = self._state.move(crossing.group, crossing.side, crossing.snapshot)
        for alert in alerts:
            self.note(crossing.group, alert)
            self._disputed.add(crossing.group)
        return alerts

    def _current(self, group: int) -> _Firing | None:
        firings = self._firings.get(group)
        return firings[-1] if firings and firings[-1].end == FOREVER else None

    def _begin(self, breach: _Breach) -> None:
        start = breach.start
        assert start.side is not None
        self._open[start.group] = breach
        self.beyond[start.group] = (start.side, group_label(start.snapshot.by_values))
        if breach.firing is None:
            self._unmatched.add(start.group)

    def _end(self, group: int) -> None:
        self._open.pop(group, None)
        self.beyond.pop(group, None)
        self._unmatched.discard(group)
