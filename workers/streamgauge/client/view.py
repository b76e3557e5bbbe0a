"""A running pipeline's results, kept current from Redis and shared between threads."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from threading import Event, Lock

from redis import Redis

from streamgauge.client.follower import Follower
from streamgauge.errors import StreamgaugeError
from streamgauge.events.times.periods import Calendar
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.merging import MergedState
from streamgauge.results.results import Results
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.spans import RowPeriods
from streamgauge.results.watermark import WatermarkReading
from streamgauge.store.checkpoints import pieces
from streamgauge.store.connection import connect
from streamgauge.wall_clock import wall_clock

_LOCK_SECONDS = 10.0
_GIVE_WAY_SECONDS = 0.25
_BUSY = "the publisher is reading checkpoints from Redis"


class PipelineView:
    """A pipeline as Redis has it. One thread calls `refresh`; others merge only within `locked`."""

    def __init__(self, pipeline: PipelineSettings, redis: Redis) -> None:
        self.pipeline = pipeline
        self.redis = redis
        self.follower = Follower(pipeline, redis)
        self._new_results = partial(
            Results, pipeline, time.monotonic, partial(pieces.read_pieces, redis)
        )
        self.results = self._new_results()
        self._turnstile, self._lock = Lock(), Lock()
        self._between_rounds = Event()
        self._between_rounds.set()

    @property
    def watermark(self) -> WatermarkReading:
        """As confirmed over the rounds or, for a view that has none, at a glance."""
        watermark = self.results.watermark
        return watermark.reading if self.results.has_rounds else watermark.glance

    def refresh(self, wall: int) -> None:
        """Catch up with Redis. Raises RedisError."""
        with self._turnstile, self._lock:
            started, epoch, before = time.monotonic(), self.follower.epoch, self._offsets()
            try:
                changed = self.follower.refresh()
            except Exception:
                self.results.merge(self.follower.reports(), wall)
                raise
            finally:
                offsets = self._offsets()
                fell = any(offsets.get(tp, 0) < offset for tp, offset in before.items())
                if fell or self.follower.epoch > epoch:
                    # What was confirmed before a reset or a loss says nothing of these states.
                    self.results.forget_watermarks()
            # The watermark takes the checkpoints to have been written by this time.
            read_by = wall + math.ceil(1000 * (time.monotonic() - started))
            self.results.update(self.follower.reports(), read_by, changed)

    def glance(self, *, required: bool = True, at: int | None = None) -> None:
        """`refresh` for a reader without rounds, whose last look may have been long ago."""
        self.results = self._new_results()
        self.refresh(at or wall_clock())
        self.expire_pieces(self.follower.progress, in_redis=False)
        if required and not self.results.merged.states:
            raise StreamgaugeError(
                f"Redis has no checkpoint of the pipeline {self.pipeline.name}: "
                "start a worker first"
            )

    def uncounted_notes(self, name: str) -> list[str]:
        """Whether the newest checkpoints were all written without this query or table."""
        current = [
            (state.queries.get(name) or state.tables[name]).counts.read == state.counts.read
            for state in self.results.merged.states
            if state.stage.has_queries and state.counts.read
        ]
        if any(current) or not current:
            return []
        return [f"{name}: the workers have not been counting it; restart them with this pipeline"]

    def _offsets(self) -> dict[TopicPartition, int]:
        return {report.tp: report.next_offset for report in self.follower.reports()}

    def expire_pieces(
        self, progress: Mapping[str, TableProgress], *, in_redis: bool = True
    ) -> None:
        """Drop those that no kept row needs. Raises RedisError."""
        partitions = self.follower.partitions.values()
        held = [one.pieces for one in partitions if one.pieces and one.state is not None]
        for name, table in self.pipeline.stored_tables.items():
            if name in progress:
                periods = RowPeriods(Calendar(table.period_ms, table.timezone), table.panes)
                first = periods.first_period(progress[name].horizon)
                splits = [one.split(name, first) for one in held]
                if in_redis:
                    pieces.expire_pieces(self.redis, [one for old, _ in splits for one in old])
                for followed, (_, kept) in zip(held, splits, strict=True):
                    followed.lists = kept

    def read_pieces_again(self) -> None:
        """At the next refresh, in full: for after an index has changed other than by growing."""
        for followed in self.follower.partitions.values():
            followed.reread_pieces = True

    @contextmanager
    def round(self) -> Iterator[None]:
        """Around the work of the thread that refreshes."""
        self.results.has_rounds = True
        self._between_rounds.clear()
        try:
            yield
        finally:
            self._between_rounds.set()

    def give_way(self) -> None:
        """For long reads: threads share one interpreter, and would slow a round down manyfold."""
        self._between_rounds.wait(_GIVE_WAY_SECONDS)

    @contextmanager
    def locked(self) -> Iterator[MergedState]:
        """Keep it short. A waiting `refresh` holds the turnstile, so readers cannot starve it."""
        if not self._turnstile.acquire(timeout=_LOCK_SECONDS):
            raise StreamgaugeError(_BUSY)
        self._turnstile.release()
        if not self._lock.acquire(timeout=_LOCK_SECONDS):
            raise StreamgaugeError(_BUSY)
        try:
            yield self.results.merged
        finally:
            self._lock.release()


def read_view(
    pipeline: PipelineSettings, *, required: bool = True, at: int | None = None
) -> PipelineView:
    """Redis as it is now. Its windows end at the newest event, as those of `scan` do.

    The workers' silence is measured until `at`, in ms since 1970, or else until now.
    """
    view = PipelineView(pipeline, connect(pipeline))
    view.glance(required=required, at=at)
    return view
