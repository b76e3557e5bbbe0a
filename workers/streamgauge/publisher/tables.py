"""The active publisher's work on tables: sending what is due, and expiring old pieces."""

import logging
from collections.abc import Callable, Mapping

from msgspec.structs import replace

from streamgauge.client.view import PipelineView
from streamgauge.publisher.output_topics import OutputTopics
from streamgauge.publisher.rows.encoder import RowEncoder
from streamgauge.results.latest import Published
from streamgauge.results.snapshot import iso_time
from streamgauge.results.tables.alerts import TableAlerts
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.schedule import TableOutput, TableSchedule
from streamgauge.store.table_progress import ProgressStore

_LOG_EVERY_MS = 60_000

_log = logging.getLogger(__name__)


class TableSender:
    """The schedules of a pipeline's tables. After any failure, make another from the topics."""

    def __init__(
        self, view: PipelineView, outputs: OutputTopics, published: Published, ids: dict[str, str]
    ) -> None:
        """`ids` has the id of each table's topic."""
        self._view, self._outputs = view, outputs
        self._store = ProgressStore(view.redis, view.pipeline.name)
        self.schedules: dict[str, TableSchedule] = {}
        epoch, copies = view.follower.epoch, view.follower.progress
        self._written: dict[str, TableProgress] = {}
        self._copied: dict[str, TableProgress] = {}
        self._logged_at: dict[str, tuple[int, int]] = {}
        for name, layout in view.results.layouts.items():
            progress = published.progress.get(name)
            if progress is None or progress.epoch < epoch:
                progress = copies.get(name) or TableProgress(epoch=epoch)
            if progress.topic_id != ids[name]:
                # A topic that was made again holds none of the rows.
                progress = replace(
                    progress, topic_id=ids[name], closed=(), open=(), closed_events=0
                )
            elif progress.closed or progress.open:
                self._log_changed_format(name)
            old = {key for key, at in published.alerted_at.items() if at < progress.epoch}
            alerts = TableAlerts(layout, published.alerts, old)
            self.schedules[name] = TableSchedule(layout, progress, alerts)
            self._written[name], self._logged_at[name] = progress, (progress.lost, -FOREVER)

    @property
    def has_backlog(self) -> bool:
        return any(schedule.has_backlog for schedule in self.schedules.values())

    def run_once(
        self, wall: int, encoders: Mapping[str, RowEncoder], sent: Callable[[TableOutput], None]
    ) -> None:
        """Tables without an encoder wait. Raises KafkaException, RedisError, MissingPieceError."""
        for name, encoder in encoders.items():
            schedule = self.schedules[name]
            frozen = schedule.progress.frozen
            for output in self._view.results.table_due(name, schedule, wall):
                self._outputs.send_table(output, encoder)
                self._written[name] = output.progress
                sent(output)
            self._log_losses(name, frozen, wall)
        copies = self._view.follower.progress
        if any(copies.get(name) != one for name, one in self._copied.items()):
            # Redis has been rolled back, and may list pieces again that had expired.
            self._view.read_pieces_again()
        self._written |= self._view.results.steps_progress(self._view.follower.epoch)
        # Readers must hear of the horizon before the pieces behind it go.
        self._store.write({n: one for n, one in self._written.items() if copies.get(n) != one})
        self._copied = dict(self._written)
        self._view.expire_pieces(self._written)

    def _log_changed_format(self, name: str) -> None:
        pipeline = self._view.pipeline
        now = pipeline.output.format
        if (before := self._outputs.formats_sent.get(name, now)) != now:
            _log.warning(
                "%s has rows as %s, and now gets them as %s, which few readers can mix; delete "
                "that topic, and the kept rows are sent again",
                *(pipeline.topics.tables[name], before, now),
            )

    def _log_losses(self, name: str, frozen_before: int, wall: int) -> None:
        progress, (logged, logged_at) = self.schedules[name].progress, self._logged_at[name]
        if progress.frozen != frozen_before:
            _log.warning(
                "table %s: the checkpoints have fewer events than its rows were sent with, so "
                "rows up to %s will not be revised",
                name,
                iso_time(progress.frozen),
            )
        if progress.lost > logged and wall >= logged_at + _LOG_EVERY_MS:
            _log.warning(
                "table %s has lost %s events, which came for periods before %s that had left "
                "`keep`; raise it",
                name,
                f"{progress.lost - logged:,}",
                iso_time(progress.revisable_from),
            )
            self._logged_at[name] = (progress.lost, wall)
