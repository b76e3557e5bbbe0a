"""How far a windowed query's alert has been judged in steps, and when the live judgement waits."""

from collections.abc import Callable, Iterator

from streamgauge.engine.tables.layout import TableLayout
from streamgauge.results.alerts.breaches import Breaches
from streamgauge.results.alerts.state import Alert, AlertState
from streamgauge.results.alerts.step_clock import StepRound
from streamgauge.results.alerts.steps import StepReader
from streamgauge.results.tables.history import FOREVER

_JUMP_MS = 10_000
"""When the clock moves by more than this in a round, the steps go first."""
_LONGEST_WAIT_MS = 10_000


class SteppedAlert:
    """One query's judgement in steps."""

    def __init__(self, layout: TableLayout, state: AlertState, judged: int | None) -> None:
        self.layout = layout
        self.breaches = Breaches(state, layout.calendar.length)
        self.judged = -FOREVER if judged is None else judged
        """Every step that ends by this time has been judged."""
        self.settled = self.judged
        """The same, without the steps in quiet time, which are judged again if events come."""
        self._newest: int | None = None
        self.has_backlog = False
        self._live_at: int | None = None
        self._waiting_since: int | None = None

    @property
    def done(self) -> int:
        """Where another publisher would go on. Earlier steps may expire."""
        return min(self.settled, self.breaches.sent_until)

    def due(
        self, at: StepRound, reader: Callable[[], StepReader], out_of_time: Callable[[], bool]
    ) -> Iterator[list[Alert]]:
        """Each list must be written at once, with what `done` then is."""
        calendar, breaches, self.has_backlog = self.layout.calendar, self.breaches, False
        last_whole = calendar.start(at.newest + 1)
        if at.newest != self._newest and self.judged > min(self.settled, last_whole):
            self.judged = self.settled = min(self.settled, last_whole)
            breaches.start_at(self.judged)
        self._newest = at.newest
        if at.passed == -FOREVER or (until := calendar.start(at.passed + 1)) <= self.judged:
            return
        for end, crossings in reader().crossings(self.judged, until, breaches.beyond):
            alerts, self.judged = breaches.judge(crossings, end - 1), end
            self.settled = min(end, last_whole)
            yield alerts
            if end < until and out_of_time():
                self.has_backlog = True
                break
        breaches.forget_before(self.settled - 2 * calendar.length)

    def lets_live_go_on(self, at: StepRound, first_time: int) -> bool:
        """After a jump of the clock it waits for the steps, so that alerts keep their order."""
        jump = max(_JUMP_MS, self.layout.calendar.length)
        jumped = self._live_at is None or at.now - self._live_at > jump
        judged = self.judged if self.has_backlog else max(self.judged, at.passed)
        if jumped and at.now - max(judged, first_time) > jump + at.disorder:
            if self._waiting_since is None or at.replaying:
                self._waiting_since = at.wall
            if at.wall < self._waiting_since + _LONGEST_WAIT_MS:
                return False
        self._live_at, self._waiting_since = at.now, None
        return True
