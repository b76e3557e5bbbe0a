"""A pipeline of tables only, whose publisher serves HTTP and is stepped by the test."""

from contextlib import contextmanager

from prometheus_client.parser import text_string_to_metric_families

from streamgauge.web.address import Address
from streamgauge.web.api import serve_api
from tests.results.tables.simulation import MINUTE, MONDAY
from tests.rig.http_client import HttpClient
from tests.rig.pipelines import EPOCH_MS_TIME
from tests.rig.served import MARKUP

TIMED = f'{EPOCH_MS_TIME}lateness = "1s"'
SECRET = "hunter2"
TABLES = f"""
[fields]
visitor = "replace(user, '{SECRET}', '')"

[tables.visits]
every = "1m"
timezone = "Asia/Kolkata"
by = ["site", "geo.city"]
where = "user <> '{SECRET}'"
keep = "30d"

[tables.visits.columns]
views = {{ kind = "count" }}
errors = {{ kind = "count", where = {{ error = true }} }}
users = {{ kind = "distinct", field = "visitor" }}
p90 = {{ kind = "quantile", field = "millis", q = 0.9 }}
pages = {{ kind = "top", field = "page", k = 3 }}
error_rate = {{ formula = "errors / views", alert = {{ above = 0.5, min_events = 2 }} }}

[tables.recent]
every = "1m"
window = "5m"
by = "user"
keep = "12h"
max_groups = 3

[tables.recent.columns]
views = {{ kind = "count" }}
"""
MINUTES = 3_000
GAP = range(MINUTES - 30, MINUTES - 20)


def visits(minutes):
    """Four events a minute, on two sites. In the last minutes the second site only fails."""
    return [
        {
            "t": MONDAY + minute * MINUTE + n * 5_000,
            "site": ["a", MARKUP][n // 2],
            "geo": {"city": "Pune" if n or minute % 2 else None},
            "user": f"u{(minute + n) % 1_500}",
            "page": MARKUP if n else "/home",
            "millis": 10 + minute % 90 + n,
            "error": n > 1 and minute >= MINUTES - 3,
        }
        for minute in minutes
        for n in range(4)
    ]


EVENTS = visits(minute for minute in range(MINUTES) if minute not in GAP)


class SteppedClient(HttpClient):
    """Talks to a publisher in this process."""

    def __init__(self, url, publisher):
        self.url, self.publisher, self.headers = url, publisher, {}

    def table(self, name):
        return next(one for one in self.get("/v1/status")["tables"] if one["name"] == name)

    def samples(self, metric):
        """Its values, by their labels other than `pipeline`."""
        return {
            tuple(value for name, value in sorted(one.labels.items()) if name != "pipeline"): (
                one.value
            )
            for family in text_string_to_metric_families(self.request("/metrics")[2])
            for one in family.samples
            if one.name == f"streamgauge_{metric}"
        }


@contextmanager
def publishing(rig):
    publisher = rig.publisher()
    with serve_api(Address("127.0.0.1", 0), publisher, None) as address:
        yield SteppedClient(address.url, publisher)


def run_until_closed(rig, minute):
    """Until Redis says of every table that its rows before this minute have been sent."""
    follower, until = rig.publishers[0].view.follower, MONDAY + minute * MINUTE

    def sent():
        closed = [one.closed_until >= until for one in follower.progress.values()]
        return closed and all(closed)

    rig.run_until(sent)
