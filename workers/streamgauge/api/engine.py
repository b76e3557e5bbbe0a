"""`streamgauge.Engine`: the workers' engine and the publisher's results, with no server."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Self

from streamgauge.api.arguments import Time, time_in_ms
from streamgauge.api.event_lists import in_lists
from streamgauge.api.frames import ArrowTable
from streamgauge.api.pending import BATCH, PendingEvents
from streamgauge.api.pipeline import Pipeline
from streamgauge.api.reads import Reads, warn
from streamgauge.api.records import RejectedRecord
from streamgauge.api.saved import SavedEngine, restored_pieces, stored_pieces
from streamgauge.engine.definitions import ChangedPipelineError
from streamgauge.engine.groups import NEVER
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.decoded import DecodedBatch
from streamgauge.events.formats.registry import RegistryUnavailableError
from streamgauge.local.alerts import LocalAlerts
from streamgauge.local.partitions import LocalPartitions
from streamgauge.pipeline.durations import milliseconds
from streamgauge.results.alerts import Alert
from streamgauge.results.notes import expiry_notes, notes_of
from streamgauge.results.results import NO_EVENT_TIME, Results
from streamgauge.results.snapshot import iso_time
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.reading import TableReader
from streamgauge.store.key_lists.file_list import FileListLoader
from streamgauge.wall_clock import wall_clock

_REJECTED_KEPT = 1_000


class Engine(Reads):
    """A pipeline in this process, as if on a topic of one partition. Use it from one thread.

    It keeps every period of its tables. With `expire`, they leave after `keep` as in Redis, so
    that one which runs for good needs no more memory.
    """

    def __init__(self, pipeline: Pipeline, *, expire: bool = False) -> None:
        super().__init__(pipeline)
        self._expire = expire
        self._local = LocalPartitions(self._settings)
        self._key_lists = FileListLoader(self._settings)
        self._local.attach_key_lists(self._key_lists)
        self._judge = LocalAlerts(self._local)
        self._pending = PendingEvents(self._settings)
        self._needs_timestamps = self._settings.input.time is None
        self._lateness = milliseconds(self._settings.input.lateness)
        self._alerts: list[Alert] = []
        self._rejected = deque[RejectedRecord](maxlen=_REJECTED_KEPT)
        self._unjudged = 0
        self._is_behind_clock = False
        self._was_interrupted = False

    def add(self, events: Iterable[Any] | ArrowTable) -> None:
        """Count these events, in order: dicts, raw records or `Record`s, or the rows of a table.

        They wait until there is a batch or something is read, so a list of one is cheap. What
        workers would reject is left out, with a warning: see `rejected`. An object that is no
        event raises UsageError, and then nothing of a list has been added.
        """
        if type(events) is list:
            self._pending.extend(events, self._timestamp() if self._needs_timestamps else None)
            if len(self._pending.events) >= BATCH:
                self._flush_added("All of these events")
            return
        added = 0
        for some in in_lists(events):
            self._pending.extend(some, self._timestamp() if self._needs_timestamps else None, added)
            added += len(some)
            if len(self._pending.events) >= BATCH:
                self._flush_added(f"The first {added:,} of these events")

    def advance_to(self, time: Time | int | float) -> None:
        """Let event time pass with no event: windows move on, rows close and alerts are judged.

        A row closes `input.lateness` after its period's end. An earlier time changes nothing.
        """
        until = time_in_ms(time, self._settings.input)
        self._flush()
        self._local.time = max(self._local.time, until)
        self._judge_all()

    def alerts(self, *, clear: bool = False) -> list[Alert]:
        """Judge the events so far, and give all alerts in order. `clear` then forgets them."""
        self._flush()
        self._judge_all()
        timed = any(one.alert and one.follows_clock for one in self._settings.queries.values())
        self._warn("alerts()", [*self._judge.notes(), *self._clock_notes(timed)])
        alerts = list(self._alerts)
        if clear:
            self._alerts.clear()
        return alerts

    def rejected(self) -> list[RejectedRecord]:
        """The last 1,000 records that workers would have sent to the dead-letter topic."""
        self._flush()
        return list(self._rejected)

    def to_bytes(self) -> bytes:
        """The whole state, with a checksum, for `from_bytes` of this release or a later one."""
        self._flush()
        local, segment = self._local, self._local.states[0].checkpoint(full=True)
        pieces = {table: stored_pieces(some) for table, some in local.pieces[0].items()}
        held = (self._settings.name, segment, pieces, local.time, local.is_undated, self._expire)
        return SavedEngine(*held, self._judge.judgement(), self._alerts).to_bytes()

    @classmethod
    def from_bytes(cls, pipeline: Pipeline, data: bytes) -> Self:
        """An engine that goes on where `to_bytes` was called. Queries and tables may be added.

        Raises DamagedStateError, NewerFormatError, or UsageError for a setting that has changed.
        """
        saved = SavedEngine.from_bytes(data)
        engine = cls(pipeline, expire=saved.expire)
        engine._restore(saved)
        return engine

    def __repr__(self) -> str:
        added = self._local.states[0].counts.read + len(self._pending.events)
        return f"<Engine {self._settings.name}: {added:,} records>"

    def _restore(self, saved: SavedEngine) -> None:
        local, name = self._local, self._settings.name
        if saved.pipeline != name:
            raise UsageError(f"this is the state of the pipeline {saved.pipeline!r}, not {name!r}")
        try:
            local.states[0].restore(saved.segment)
        except ChangedPipelineError as error:
            raise UsageError(str(error).replace("`streamgauge reset`", "a new Engine")) from None
        local.attach_key_lists(self._key_lists)
        local.pieces[0] |= {one: restored_pieces(one, some) for one, some in saved.pieces.items()}
        local.time, local.is_undated = saved.time, saved.is_undated
        self._judge, self._alerts = LocalAlerts(local, saved.judgement), saved.alerts

    def _timestamp(self) -> int:
        return wall_clock() if self._local.time == NEVER else self._local.time

    def _flush_added(self, which: str) -> None:
        try:
            self._flush()
        except RegistryUnavailableError as error:
            kept = f"{which} were added and wait for it, so do not add them again"
            raise RegistryUnavailableError(f"{error}. {kept}") from None

    def _flush(self) -> None:
        local, counts = self._local, self._local.states[0].counts
        if self._was_interrupted:
            raise StreamgaugeError(
                "an earlier call was interrupted, and counted only a part of some events: make a "
                "new Engine, or restore one with from_bytes"
            )
        rejected = counts.rejected
        with closing(self._pending.batches(local.wall)) as batches:
            for batch in batches:
                with self._uninterrupted():
                    self._process(batch)
        # At the first, the tenth, the hundredth and so on.
        if len(str(10 * counts.rejected)) > len(str(10 * rejected)):
            last = self._rejected[-1]
            warn(
                f"{counts.rejected:,} of {counts.read:,} records were rejected, which "
                f"rejected() lists; record {last.position:,}: {last.reason}"
            )
        if self._expire and self._unjudged >= BATCH:
            self._judge_all()

    def _process(self, batch: DecodedBatch) -> None:
        local, read = self._local, self._local.states[0].counts.read
        if self._needs_timestamps and local.time == NEVER:
            local.is_undated |= self._pending.has_undated
        for row, reason in batch.rejected[-_REJECTED_KEPT:]:
            value = batch.records.values[row] or b""
            self._rejected.append(RejectedRecord(read + row, reason, value))
        newest = local.states[0].newest
        self._judge.process(batch)
        if (reached := local.states[0].newest) is not None and reached != newest:
            self._is_behind_clock = reached + self._lateness < local.time
        self._unjudged += len(batch.usable)

    def _judge_all(self) -> None:
        results, tables = self._local.results(), self._settings.tables
        watermark = self._watermark(results)
        judged = [name for name, table in tables.items() if self._expire or table.has_alerts]
        watermarks = dict.fromkeys(judged, watermark) if watermark > NEVER else {}
        with self._uninterrupted():
            self._judge.judge(results, watermarks)
            self._alerts += self._judge.collect()
            for name in tables if self._expire else ():
                self._local.drop_before(name, self._judge.schedules[name].progress.horizon)
        self._unjudged = 0

    @contextmanager
    def _uninterrupted(self) -> Iterator[None]:
        """Around a change that leaves the state wrong if it is cut short, as by Ctrl-C."""
        self._was_interrupted = True
        yield
        self._was_interrupted = False

    def _watermark(self, results: Results) -> int:
        now = results.clock.now
        return NEVER if now is None else now - self._lateness

    def _results(self) -> Results:
        self._flush()
        return self._local.results()

    def _query_notes(self, query: str) -> list[str]:
        return self._clock_notes(self._settings.queries[query].follows_clock)

    def _clock_notes(self, matters: bool) -> list[str]:
        if not matters or not self._is_behind_clock:
            return []
        return [
            f"the newest events were added after advance_to({iso_time(self._local.time)!r}) and "
            "are from before it, so time windows and alerts may miss them; advance after adding"
        ]

    def _reader(self, table: str, options: RowOptions) -> tuple[TableReader, list[str]]:
        results = self._results()
        source = results.table_source(table, self._local.wall)
        progress = self._judge.schedules[table].progress if self._expire else TableProgress()
        request = options.request(self._settings.tables[table], source.newest)
        closed_until = max(self._watermark(results), progress.closed_until)
        reader = TableReader(source, request, closed_until, progress.horizon)
        undated = notes_of(table, [NO_EVENT_TIME] * self._local.is_undated)
        return reader, [*undated, *expiry_notes(reader, progress)]
