"""The fault run's pipeline, with every kind of query and a table, and its seeded events.

The table's alerts do not depend on timing. A late event has no `load`, comes only for a row that
has other events, and is never behind `keep`. No stall lasts for `lateness`, so no partition idles.
"""

import threading
import time

import numpy as np
from confluent_kafka import Producer

from tests.rig.pipelines import BANNED_USERS

USERS = 20_000
BANNED = [f"u{number}" for number in range(7, USERS, 100)]
PERIOD_MS = 60_000
HIGH_LOAD = 4
INPUT = 'time = "at"\nlateness = "5m"\n'
_START_MS = 1_600_000_020_000
_STEP_MS = 100
_SHOPS = 37
_CLOSING_EVENTS = 128
_SLICE = 2000

PIPELINE = BANNED_USERS + "false_positive_rate = 1e-9\n"
PIPELINE += """
[fields]
rate = "1000 / size"
digits = "string_split(page[2:], '')"

[queries]
events = { kind = "count" }
errors = { kind = "count", where = { error = true }, forward = true }
recent = { kind = "count", window = "1m", by = "region" }
last = { kind = "count", window = 50, by = "user", where = { error = true } }
fading = { kind = "count", half_life = "30s" }
total = { kind = "sum", field = "size" }
recent_total = { kind = "sum", field = "size", window = "1m" }
mean = { kind = "mean", field = "size", by = "region" }
least = { kind = "min", field = "size", window = "1m" }
most = { kind = "max", field = "size" }
users = { kind = "distinct", field = "user", by = "region" }
recent_pages = { kind = "distinct", field = "page", window = "1m" }
textbook_users = { kind = "distinct", field = "user", method = "flajolet_martin", error = 0.3 }
surprise = { kind = "moment", field = "page" }
third = { kind = "moment", field = "page", order = 3, error = 0.1 }
textbook_surprise = { kind = "moment", field = "user", method = "ams", error = 0.2 }
pages = { kind = "top", field = "page" }
hot_pages = { kind = "top", field = "page", half_life = "30s" }
sampled = { kind = "sample", field = "user", fraction = "1/200", forward = true }
capped = { kind = "sample", field = "user", max_events = 2000 }
repeats = { kind = "repeats", field = "page" }
p99 = { kind = "quantile", field = "rate", q = 0.99, by = "region" }
spread = { kind = "stddev", field = "size", where = "size > 0 AND NOT error" }
opening = { kind = "first", field = "size", by = "region" }
closing = { kind = "last", field = "n", by = "digits[*]" }

[tables.shops]
every = "1m"
by = "shop"
where = { closing = false }
keep = "35m"

[tables.shops.columns]
n = { kind = "count" }
failed = { kind = "count", where = { error = true } }
bytes = { kind = "sum", field = "size" }
largest = { kind = "max", field = "size" }
buyers = { kind = "distinct", field = "user", error = 0.1 }
p90 = { kind = "quantile", field = "size", q = 0.9 }
failure_rate = { formula = "failed / n" }
"""
PIPELINE += f'load = {{ kind = "sum", field = "load", alert = {{ above = {HIGH_LOAD} }} }}\n'


def render(seed, start, stop):
    """The keys and values of these events. One in 997 is undecodable, and one in 100 is late."""
    random = np.random.default_rng([seed, start])
    size = stop - start
    numbers = np.arange(start, stop)
    delays = np.where(numbers % 200 == 3, 10, 30) * PERIOD_MS
    late = (numbers % 100 == 3) & (_STEP_MS * numbers >= delays)
    times = _START_MS + _STEP_MS * numbers - late * delays
    # Shop 0 has half of the events, so its figures are inexact. It stands in for a closed shop.
    shops = numbers % _SHOPS * (numbers // _SHOPS % 2)
    phases = (times // PERIOD_MS + 3 * shops) % 23
    shops[np.isin(phases, (2, 15))] = 0
    columns = (
        numbers,
        random.integers(USERS, size=size),
        random.zipf(1.3, size) % 100_000,
        random.integers(-50, 1000, size),
        times,
        shops,
        (np.isin(phases, (0, 1, 9)) & ~late).astype(int),
    )
    for n, user, page, amount, at, shop, load in np.column_stack(columns).tolist():
        error = "true" if n % 20 == 0 else "false"
        value = (
            f'{{"n":{n},"user":"u{user}","page":"p{page}","region":"r{user % 8}",'
            f'"shop":"s{shop}","load":{load},"closing":false,'
            f'"size":{amount},"at":{at},"error":{error}}}'
        )
        yield f"u{user}", value[:-5] if n % 997 == 0 else value


def last_period_end(events):
    return ((_START_MS + _STEP_MS * (events - 1)) // PERIOD_MS + 1) * PERIOD_MS


def closing_events(events):
    """What each partition gets after so many events: an hour on, and outside the table."""
    event = {"user": "closing", "closing": True, "at": last_period_end(events) + 60 * PERIOD_MS}
    return [event] * _CLOSING_EVENTS


class EventProducer(threading.Thread):
    """Produces steadily up to a limit, which the run raises at each fault."""

    def __init__(self, address, topic, seed, total, per_second):
        super().__init__(daemon=True)
        settings = {"enable.idempotence": True, "message.timeout.ms": 0, "log_level": 0}
        settings |= {"topic.metadata.refresh.interval.ms": 1000, "reconnect.backoff.max.ms": 500}
        settings |= {"queue.buffering.max.messages": 0, "partitioner": "murmur2_random"}
        self._producer = Producer({"bootstrap.servers": address, **settings})
        self._topic, self._seed, self._total, self._rate = topic, seed, total, per_second
        self.limit = self.sent = 0
        self.cancelled = False

    def run(self):
        step = min(_SLICE, max(self._rate // 20, 1))
        while self.sent < self._total and not self.cancelled:
            stop = min(self.sent + step, self._total)
            if self.sent < self.limit:
                for key, value in render(self._seed, self.sent, stop):
                    self._producer.produce(self._topic, value, key)
                self.sent = stop
            self._producer.flush(0)
            time.sleep(step / self._rate)
        while self._producer.flush(1) and not self.cancelled:
            pass
