"""A pipeline with most kinds of query and alert, and events that set its alerts off."""

import random

import msgspec

import streamgauge
from tests.results.tables.simulation import MINUTE, MONDAY
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text

SHOP = """
[queries]
orders = { kind = "count" }
buyers = { kind = "distinct", field = "user", by = "site" }
pages = { kind = "top", field = "page", k = 3, window = "10m" }
slow = { kind = "quantile", field = "ms", q = 0.9, by = ["site", "page"] }
busy = { kind = "count", window = "1m", by = "site", alert = { above = 60 } }

[tables.t]
every = "1m"
by = "site"
[tables.t.columns]
n = { kind = "count" }
users = { kind = "distinct", field = "user" }
errors = { kind = "count", where = { ms = { ge = 900 } } }
pages = { kind = "top", field = "page", k = 2 }
rate = { formula = "errors / n", alert = { above = 0.5, min_events = 5 } }
"""
LAST_FEW = '[queries.recent]\nkind = "mean"\nfield = "ms"\nwindow = 8\nalert = { above = 700 }\n'


def at(minutes):
    return MONDAY + round(minutes * MINUTE)


def orders(minutes=30, seed=1):
    """In order of time: 20 a minute for each site, with slow bursts at minutes 5, 15 and so on."""
    rng, events = random.Random(seed), []

    def order(time, site, slow=False):
        page, ms = rng.choice(["/", "/", "/", "/cart", "/help"]), rng.randrange(200) + 900 * slow
        return {"t": time, "site": site, "user": f"u{rng.randrange(40)}", "page": page, "ms": ms}

    for minute in range(minutes):
        events += [order(at(minute) + 1500 * n, "ab"[n % 2]) for n in range(40)]
        if minute % 10 == 5:
            site = rng.choice("ab")
            events += [order(at(minute) + 20_007 + 100 * n, site, True) for n in range(100)]
    return sorted(events, key=lambda event: event["t"])


def pipeline_of(body=SHOP, input=EPOCH_MS_TIME):
    return streamgauge.Pipeline.from_toml(pipeline_text(body, input=input))


def engine_of(body=SHOP, events=(), input=EPOCH_MS_TIME, **options):
    engine = streamgauge.Engine(pipeline_of(body, input), **options)
    engine.add(events)
    return engine


def as_json(messages):
    return msgspec.json.decode(msgspec.json.encode(messages))


def everything(engine, pipeline):
    """All that can be read."""
    snapshots = [one for name in pipeline.queries for one in engine.snapshots(name)]
    return snapshots, [engine.rows(name) for name in pipeline.tables], engine.alerts()


def states(alerts):
    return [(alert.key, alert.state) for alert in alerts]
