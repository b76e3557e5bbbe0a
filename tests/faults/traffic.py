"""The fault run's pipeline, with every kind of query and a table, and its seeded events.

The table's alerts do not depend on timing. A late event has no `load`, comes only for a row that
has other events, and is never behind `keep`. No stall lasts for `lateness`, so no partition idles.

Nor do the windowed alerts. A burst goes far above its line, and the next of its zone is long after.
The producer never pauses, since quiet time would end a breach. The only lull is the end.

Nor does `first_seen`. A ticket is retried well within the `ttl`, and returns after more than two.
Its user stays on one partition when the topic grows: one that moved could rightly pass twice.
"""

import math
import threading
import time
from contextlib import contextmanager

import numpy as np
from confluent_kafka import Producer

from streamgauge.events.partitioner import partition_of_keys
from tests.rig.pipelines import BANNED_USERS

USERS = 20_000
BANNED = [f"u{number}" for number in range(7, USERS, 100)]
PERIOD_MS = 60_000
HIGH_LOAD = 4
START_MS = 1_600_000_020_000
LATENESS_MS = 5 * PERIOD_MS
TTL_MS = 10 * PERIOD_MS
BURST, BURST_WINDOW_MS = 100, 2 * PERIOD_MS
LULL, LULL_WINDOW_MS = 1_500, 10 * PERIOD_MS
PARTITION_COUNTS = (4, 6, 8)
INPUT = f'time = "at"\nlateness = "{LATENESS_MS}ms"\n'
_STEP_MS = 100
_SHOPS = 37
_CLOSING_EVENTS = 128
_SLICE = 100
_SPEED_UP = 12
_BURST_EVERY, _BURST_EVENTS = 7_200, 600
_STRAY_EVERY = 4_999
_STRAY_MINUTES = (50, 50, 180, 365 * 24 * 60)
_TICKET_EVERY = 25
_TICKET_AGES = (0, 41, 602, 643)
"""In tickets: a new one, its retry after 100 s, its return after 25 minutes, and another retry."""

PIPELINE = BANNED_USERS + "false_positive_rate = 1e-9\n"
PIPELINE += f"""
[[filters]]
name = "fresh"
kind = "first_seen"
field = ["user", "ticket"]
capacity = 2000
false_positive_rate = 1e-9
ttl = "{TTL_MS}ms"
"""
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
tickets = { kind = "count", where = "ticket IS NOT NULL", forward = true }
"""
PIPELINE += f"""
[queries.bursts]
kind = "count"
window = "{BURST_WINDOW_MS}ms"
by = "zone"
where = "zone IS NOT NULL"
alert = {{ above = {BURST} }}

[queries.lulls]
kind = "count"
window = "{LULL_WINDOW_MS}ms"
where = {{ sale = true }}
alert = {{ below = {LULL} }}
"""
PIPELINE += """
[tables.shops]
every = "1m"
by = "shop"
where = { sale = true }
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


def _unmoved_users():
    keys = [f"u{number}".encode() for number in range(USERS)]
    places = np.array([partition_of_keys(keys, count) for count in PARTITION_COUNTS])
    unmoved = np.flatnonzero((places == places[0]).all(axis=0))
    return unmoved[~np.isin(unmoved, [int(user[1:]) for user in BANNED])]


_TICKET_USERS = _unmoved_users()


def render(seed, start, stop, keyed=True):
    """The keys and values of these events. One in 997 is undecodable, and one in 100 is late.

    Tickets and strays are no sales. Unless the topic is `keyed`, they go to any partition.
    """
    random = np.random.default_rng([seed, start])
    size = stop - start
    numbers = np.arange(start, stop)
    delays = np.where(numbers % 200 == 3, 10, 30) * PERIOD_MS
    late = (numbers % 100 == 3) & (_STEP_MS * numbers >= delays)
    times = START_MS + _STEP_MS * numbers - late * delays
    # Shop 0 has half of the events, so its figures are inexact. It stands in for a closed shop.
    shops = numbers % _SHOPS * (numbers // _SHOPS % 2)
    phases = (times // PERIOD_MS + 3 * shops) % 23
    shops[np.isin(phases, (2, 15))] = 0
    # A stray has a ticket that also comes at about its true time.
    stray = (numbers % _STRAY_EVERY == _STRAY_EVERY // 2) & ~late
    times += stray * np.take(_STRAY_MINUTES, numbers // _STRAY_EVERY, mode="wrap") * PERIOD_MS
    slots = numbers // _TICKET_EVERY
    tickets = (slots - np.take(_TICKET_AGES, slots % 4) * ~stray) // 4
    sale = (numbers % _TICKET_EVERY != 11) & ~stray
    ticket_users = _TICKET_USERS[tickets % len(_TICKET_USERS)]
    bursting = sale & (numbers % _BURST_EVERY < _BURST_EVENTS) & (numbers % 2 == 0)
    columns = (
        numbers,
        np.where(sale, random.integers(USERS, size=size), ticket_users),
        random.zipf(1.3, size) % 100_000,
        random.integers(-50, 1000, size),
        times,
        shops,
        (np.isin(phases, (0, 1, 9)) & ~late).astype(int),
    )
    sorts = np.full(size, '"sale":true', object)
    sorts[bursting] = [f'"sale":true,"zone":"z{n // _BURST_EVERY % 3}"' for n in numbers[bursting]]
    sorts[~sale] = [f'"sale":false,"ticket":{ticket}' for ticket in tickets[~sale]]
    sorts[stray] += ',"stray":true'
    for row, sort, by_user in zip(
        np.column_stack(columns).tolist(), sorts, sale | keyed, strict=True
    ):
        n, user, page, amount, at, shop, load = row
        error = "true" if n % 20 == 0 else "false"
        value = (
            f'{{"n":{n},"user":"u{user}","page":"p{page}","region":"r{user % 8}",'
            f'"shop":"s{shop}","load":{load},{sort},'
            f'"size":{amount},"at":{at},"error":{error}}}'
        )
        yield f"u{user}" if by_user else str(n), value[:-5] if n % 997 == 0 else value


def last_period_end(events):
    return ((START_MS + _STEP_MS * (events - 1)) // PERIOD_MS + 1) * PERIOD_MS


def closing_time(events):
    return last_period_end(events) + 60 * PERIOD_MS


def closing_events(events):
    """What each partition gets after so many events: an hour on, and outside the table."""
    event = {"user": "closing", "sale": False, "at": closing_time(events)}
    return [event] * _CLOSING_EVENTS


class EventProducer(threading.Thread):
    """Produces steadily, through every outage, until it is told to finish."""

    def __init__(self, address, topic, seed, per_second, keyed):
        super().__init__(daemon=True)
        settings = {"enable.idempotence": True, "message.timeout.ms": 0, "log_level": 0}
        settings |= {"topic.metadata.refresh.interval.ms": 1000, "reconnect.backoff.max.ms": 500}
        settings |= {"queue.buffering.max.messages": 0, "partitioner": "murmur2_random"}
        self._producer = Producer({"bootstrap.servers": address, **settings})
        self._topic, self._seed, self._rate, self._keyed = topic, seed, per_second, keyed
        self._sent, self._total = 0, math.inf
        self._faster_until = 0
        self._cancelled = False

    def run(self):
        while self._sent < self._total and not self._cancelled:
            speed_up = _SPEED_UP if self._sent < self._faster_until else 1
            slices = speed_up * max(self._rate // (4 * _SLICE), 1)
            for _ in range(slices):
                if (stop := self._sent + _SLICE) > self._total:
                    break
                for key, value in render(self._seed, self._sent, stop, self._keyed):
                    self._producer.produce(self._topic, value, key)
                self._sent = stop
            self._producer.flush(0)
            time.sleep(slices * _SLICE / (speed_up * self._rate))
        while self._producer.flush(1) and not self._cancelled:
            pass

    @contextmanager
    def faster(self, most):
        """For at most so many events, since a backlog only delays what is waited for."""
        self._faster_until = self._sent + most
        try:
            yield
        finally:
            self._faster_until = 0

    def finish(self, least):
        """Sends at least so many in all, ending between bursts, and returns how many."""
        self._total = -(-max(least, self._sent + 2 * _SLICE) // _BURST_EVERY) * _BURST_EVERY
        with self.faster(self._total):
            self.join()
        return self._total

    def cancel(self):
        self._cancelled = True
