"""The publisher's judgement of alerts, on partitions that are fed directly.

A query with a time window is judged in steps and a table by its rows, whenever the caller asks.
Any other query keeps no past, so it is judged in rounds between the events.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from streamgauge.arrays import Ints
from streamgauge.engine.groups import NEVER
from streamgauge.engine.tables.pieces import Piece
from streamgauge.events.decoded import DecodedBatch
from streamgauge.local.partitions import LocalPartitions
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.queries import Query
from streamgauge.results.alerts import Alert
from streamgauge.results.alerts.step_clock import Steps
from streamgauge.results.latest import ALERTS_A_KEY, Published
from streamgauge.results.notes import notes_of
from streamgauge.results.results import Results
from streamgauge.results.snapshot import Snapshot, time_of
from streamgauge.results.tables.alerts import TableAlerts
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.schedule import TableRound, TableSchedule

_SHARE = 2_000
"""A round follows at least this share of the events so far, so that rounds stay few."""


class Rounds(Struct):
    """Where the rounds between events have got to."""

    read: int = 0
    """The records before the last round."""
    waiting: int = 0
    """Those since."""
    tick: int = NEVER
    """The checkpoint interval of the last event."""
    ticks: int = 0
    """How many intervals the waiting events span."""
    longest: int = 0
    """The most records in a round that was longer than a running pipeline's would be."""


class Judgement(Struct):
    """What has been judged so far: all that a publisher would find on its topics."""

    alerts: list[Alert] = field(default_factory=list)
    """Those that have not been collected."""
    recent: list[list[Alert]] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)
    steps: dict[str, int] = field(default_factory=dict)
    tables: dict[str, TableProgress] = field(default_factory=dict)
    rounds: Rounds = field(default_factory=Rounds)


class LocalAlerts:
    """The alerts of some partitions, from the start or from an earlier `judgement`."""

    def __init__(self, partitions: LocalPartitions, judgement: Judgement | None = None) -> None:
        pipeline, before = partitions.pipeline, judgement or Judgement()
        self._partitions, self._rounds = partitions, before.rounds
        self._interval = milliseconds(pipeline.checkpoint.interval)
        self._found = before.alerts
        self._recent = {alerts[0].key: alerts for alerts in before.recent}
        last = [alerts[-1] for alerts in before.recent]
        published = Published(
            before.snapshots, last, judged=before.steps, last_alerts=before.recent
        )

        def results(queries: Mapping[str, Query]) -> Results:
            made = Results(replace(pipeline, queries=dict(queries), tables={}))
            made.resume(published)
            return made

        alerting = {name: query for name, query in pipeline.queries.items() if query.alert}
        self._in_steps = results({name: alerting.pop(name) for name in pipeline.stepped_alerts})
        self._in_rounds = results(alerting)
        self.schedules = {
            name: TableSchedule(
                layout, before.tables.get(name, TableProgress()), TableAlerts(layout, last)
            )
            for name, layout in partitions.layouts.items()
            if name in pipeline.tables
        }

    def process(self, batch: DecodedBatch) -> list[Piece]:
        """For a single partition. Only the queries that are judged in rounds take it in parts."""
        return self._partitions.process_in_parts(
            batch, self.parts(batch), self._in_rounds.pipeline.queries
        )

    def parts(self, batch: DecodedBatch) -> Iterator[DecodedBatch]:
        """The batch, to be processed part by part. Where batches are cut makes no difference."""
        if not self._in_rounds.pipeline.queries:
            yield batch
            return
        rounds, start, size = self._rounds, 0, len(batch.usable)
        edges = self._edges(batch)
        while start < size:
            least = start + max(max(rounds.read // _SHARE, 1) - rounds.waiting, 0)
            first, last = edges.searchsorted([start, least]).tolist()
            stop = int(edges[last]) if last < len(edges) else size
            if stop > start:
                yield batch.take(np.arange(start, stop))
            rounds.waiting += stop - start
            rounds.ticks += last - first
            if stop < size:
                self._judge_round()
            start = stop

    def judge(self, results: Results, watermarks: Mapping[str, int]) -> None:
        """Judge all that has been processed, and these of `results`' tables up to a watermark."""
        self._judge_round()
        self._judge_queries(self._in_steps)
        for table, progress in self._in_steps.steps_progress(0).items():
            self._partitions.drop_before(table, progress.horizon)
        for name, watermark in watermarks.items():
            self._judge_table(results, name, watermark)
        self._forget_resolved()

    def collect(self) -> list[Alert]:
        """Those since the last call, in order of time as far as each key keeps its own order."""
        by_key = defaultdict[str, list[tuple[int, int, Alert]]](list)
        for number, alert in enumerate(self._found):
            by_key[alert.key].append((time_of(alert), number, alert))
        self._found = []
        return [alert for _, _, alert in heapq.merge(*by_key.values())]

    def notes(self) -> list[str]:
        """Why an alert may be missing or wrong."""
        notes = []
        for results in (self._in_steps, self._in_rounds):
            for name in results.pipeline.queries:
                notes += notes_of(name, results.all_warnings(name))
        for name, schedule in self.schedules.items():
            for column, state in schedule.alerts.states.items():
                notes += notes_of(f"{name}.{column}", state.warnings)
        late = sum(state.counts.late for state in self._partitions.states)
        if late and (windowed := ", ".join(self._in_steps.pipeline.queries)):
            notes.append(
                f"{windowed}: {late:,} events were late and missed the window; raise "
                "input.lateness, or sort the events by time"
            )
        if longest := self._rounds.longest:
            notes.append(
                f"{', '.join(self._in_rounds.pipeline.queries)}: judged up to {longest:,} events "
                "apart, so a shorter breach may be missing; a time `window` misses none"
            )
        return notes

    def judgement(self) -> Judgement:
        """Call it whenever a state has been checkpointed, which takes its record of changes."""
        snapshots: list[Snapshot] = []
        for results in (self._in_steps, self._in_rounds):
            results.look_again()
            for groups in results.latest.snapshots.values():
                snapshots += groups.values()
        tables = {name: schedule.progress for name, schedule in self.schedules.items()}
        recent, steps = list(self._recent.values()), self._in_steps.judged
        return Judgement(self._found, recent, snapshots, steps, tables, self._rounds)

    def _forget_resolved(self) -> None:
        """Those that no later judgement can look back to."""
        done = self._in_steps.judged
        done |= {name: one.progress.horizon for name, one in self.schedules.items()}
        self._recent = {
            key: alerts
            for key, alerts in self._recent.items()
            if (last := alerts[-1]).state == "firing"
            or time_of(last) >= done.get(last.query.partition(".")[0], FOREVER)
        }

    def _edges(self, batch: DecodedBatch) -> Ints:
        """The rows that begin a checkpoint interval. An undated event has one to itself."""
        rows = np.flatnonzero(batch.usable)
        if self._partitions.is_undated or not len(rows):
            return rows
        ticks = batch.times[rows] // self._interval
        edges: Ints = rows[np.diff(ticks, prepend=self._rounds.tick) != 0]
        self._rounds.tick = int(ticks[-1])
        return edges

    def _judge_round(self) -> None:
        rounds = self._rounds
        rounds.longest = max(rounds.longest, rounds.waiting * (rounds.ticks > 1))
        rounds.read, rounds.waiting, rounds.ticks = rounds.read + rounds.waiting, 0, 0
        self._judge_queries(self._in_rounds)

    def _judge_queries(self, results: Results) -> None:
        states = self._partitions.states
        if changed := {
            name: np.concatenate([state.queries[name].take_changes() for state in states])
            for name in results.pipeline.queries
        }:
            for messages in results.due(self._partitions.update(results, changed), Steps.ALL):
                self._note(one for one in messages if isinstance(one, Alert))

    def _judge_table(self, results: Results, name: str, watermark: int) -> None:
        schedule, source = self.schedules[name], results.table_source(name, self._partitions.wall)
        # No time passes on this wall clock, so no `early` row is made.
        closed = TableRound(-FOREVER, watermark, None, results.merged.read, 0)
        while True:
            for output in schedule.due(source, closed):
                self._note(output.alerts)
            if not schedule.has_backlog:
                return

    def _note(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self._found.append(alert)
            self._recent[alert.key] = [*self._recent.get(alert.key, ()), alert][-ALERTS_A_KEY:]
