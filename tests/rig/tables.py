"""A pipeline with one table `t` on real servers, and the plain `GROUP BY` of what it was sent."""

import time
from collections import Counter
from datetime import UTC, datetime

from streamgauge.results.watermark import Hold
from tests.results.tables.simulation import COUNT, DAY, MINUTE, MONDAY, table_text
from tests.rig.pipelines import EPOCH_MS_TIME
from tests.rig.publishers import PublishingRig

BY_SITE = 'every = "1m"\nby = "site"\n'
KEPT_FOR_10_HOURS = BY_SITE + 'keep = "10h"'
"""Of the two pieces that `minutes(0, 2400)` make on one partition, the first expires."""
ALERTING = 'n = { kind = "count", alert = { above = 2 } }'


class MovableTime:
    """Stands in for the module `time` behind the wall clock, so that no test waits for quiet."""

    def __init__(self):
        self.offset_ms = 0

    def time_ns(self):
        return time.time_ns() + self.offset_ms * 1_000_000


def minutes(first, last, each=4):
    """So many events at the start of each minute since MONDAY. They alternate in pairs."""
    return [
        {"t": at(minute) + n, "user": f"u{n % 3}", "site": "ab"[n // 2 % 2]}
        for minute in range(first, last)
        for n in range(each)
    ]


def at(minute):
    return MONDAY + minute * MINUTE


def iso(minute):
    return f"{datetime.fromtimestamp(at(minute) // 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"


def row_key(minute, site="a"):
    return f'{iso(minute)}/["{site}"]'


def grouped(events):
    """Each row's key and count, sorted, for a table BY_SITE."""
    cells = Counter(((event["t"] - MONDAY) // MINUTE, event["site"]) for event in events)
    return [(row_key(*cell), count) for cell, count in sorted(cells.items())]


class TableRig(PublishingRig):
    """`lateness` is a minute, so a partition is idle only after the test has let time pass."""

    def __init__(self, clock, *arguments):
        super().__init__(*arguments)
        self._clock = clock
        self.events = []

    def create_table(self, settings=BY_SITE, columns=COUNT, partitions=2, input="", **more):
        body = table_text(settings, columns)
        return self.create(partitions, body=body, input=EPOCH_MS_TIME + input, **more)

    def add(self, events, partition=None):
        self.events += events
        self.send_values(events, partition)

    def start(self):
        self.worker()
        return self.publisher()

    def let_pass(self, milliseconds):
        self._clock.offset_ms += milliseconds

    def checkpoint_all(self):
        """With no round of a publisher, which so sees these events all at once."""
        self.step_until(lambda: self.merged().read == len(self.events))

    def count_all(self):
        """Until the publisher has seen every event, and sent what that makes due."""
        results = self.publishers[-1].results

        def counted():
            tables = self.publishers[-1].tables
            ended = results.completeness.at_end_until is not None
            confirmed = results.watermark.reading == results.watermark.glance
            sent = tables is not None and not tables.has_backlog
            return results.merged.read == len(self.events) and ended and confirmed and sent

        self.run_until(counted)

    def settle(self):
        """Count everything, and let quiet days close every row."""
        self.count_all()
        self.let_pass(3 * DAY)
        self.run_until(lambda: self.watermark.reason is Hold.QUIET)
        self.run_on()
        self.count_all()

    def run_on(self):
        """Until the publisher has seen each partition confirm its end at some time after now."""
        since, follower = self._clock.time_ns() // 1_000_000, self.publishers[-1].view.follower

        def heard():
            beats = [one.heartbeat for one in follower.partitions.values()]
            return beats and all(one and (one.covered_at or 0) > since for one in beats)

        self.run_until(heard)

    @property
    def watermark(self):
        return self.publishers[-1].results.watermark.reading

    @property
    def progress(self):
        """As readers have it."""
        return self.view().follower.progress["t"]

    def rows(self, table="t"):
        return [row for _, row in self.published(f"tables.{table}")]

    def counts(self, table="t"):
        """Every row that was sent, as its key and count."""
        return [(row["row_key"], row["n"]) for row in self.rows(table)]

    def back_up_redis(self):
        """This pipeline's keys, as a function that rolls them back."""
        keys = self.redis.keys(f"streamgauge:{{{self.name}*")
        saved = [(key, max(self.redis.pttl(key), 0), self.redis.dump(key)) for key in keys]

        def roll_back():
            self.flush_redis()
            for key, ttl, value in saved:
                if value is not None:
                    self.redis.restore(key, ttl, value)

        return roll_back
