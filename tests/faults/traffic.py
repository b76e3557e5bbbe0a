"""The fault run's pipeline, with every kind of query, and its seeded events."""

import threading
import time

import numpy as np
from confluent_kafka import Producer

from tests.rig.pipelines import BANNED_USERS

USERS = 20_000
BANNED = [f"u{number}" for number in range(7, USERS, 100)]
_START_MS = 1_600_000_000_000
_SLICE = 2000

PIPELINE = BANNED_USERS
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
"""


def render(seed, start, stop):
    """The keys and values of these events. One in 997 is undecodable, and one in 100 is late."""
    random = np.random.default_rng([seed, start])
    size = stop - start
    numbers = np.arange(start, stop)
    columns = (
        numbers,
        random.integers(USERS, size=size),
        random.zipf(1.3, size) % 100_000,
        random.integers(-50, 1000, size),
        _START_MS + 5 * numbers - np.where(numbers % 100 == 3, 600_000, 0),
    )
    for n, user, page, amount, at in zip(*(column.tolist() for column in columns), strict=True):
        error = "true" if n % 20 == 0 else "false"
        value = (
            f'{{"n":{n},"user":"u{user}","page":"p{page}","region":"r{user % 8}",'
            f'"size":{amount},"at":{at},"error":{error}}}'
        )
        yield f"u{user}", value[:-5] if n % 997 == 0 else value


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
