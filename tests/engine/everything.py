"""A pipeline with every kind and method, and a seeded stream for it."""

import random

from tests.engine.driving import pipeline_of

KINDS = {
    "count": 'kind = "count"',
    "count_time": 'kind = "count", window = "5s"',
    "count_events": 'kind = "count", window = 2000, where = { x = { gt = 0 } }',
    "count_fading": 'kind = "count", half_life = "2s"',
    "sum": 'kind = "sum", field = "x"',
    "sum_time": 'kind = "sum", field = "x", window = "5s"',
    "sum_decay": 'kind = "sum", field = "x", decay = 0.01',
    "mean": 'kind = "mean", field = "x"',
    "mean_events": 'kind = "mean", field = "x", window = 24',
    "mean_fading": 'kind = "mean", field = "x", half_life = "2s"',
    "min": 'kind = "min", field = "x"',
    "max_time": 'kind = "max", field = "x", window = "5s"',
    "median": 'kind = "quantile", field = "x"',
    "p99": 'kind = "quantile", field = "w", q = 0.99, where = { x = { gt = 0 } }',
    "stddev": 'kind = "stddev", field = "w"',
    "first": 'kind = "first", field = "x"',
    "last": 'kind = "last", field = "x"',
    "distinct": 'kind = "distinct", field = "k"',
    "distinct_time": 'kind = "distinct", field = ["k", "g"], window = "5s"',
    "distinct_events": 'kind = "distinct", field = "k", window = 500',
    "distinct_textbook": 'kind = "distinct", field = "k", method = "flajolet_martin"',
    "second": 'kind = "moment", field = "k"',
    "third": 'kind = "moment", field = "k", order = 3',
    "top": 'kind = "top", field = "k", k = 3',
    "top_weighted": 'kind = "top", field = "k", k = 3, weight = "w"',
    "top_fading": 'kind = "top", field = "k", k = 3, half_life = "2s"',
    "top_decay": 'kind = "top", field = "k", k = 3, decay = 0.01',
    "sample": 'kind = "sample", field = "k", fraction = "1/10"',
    "sample_capped": 'kind = "sample", field = "k", max_events = 50',
    "repeats": 'kind = "repeats", field = "k"',
    "median_time": 'kind = "quantile", field = "x", window = "5s"',
    "stddev_time": 'kind = "stddev", field = "w", window = "5s"',
    "first_time": 'kind = "first", field = "x", window = "5s"',
    "last_time": 'kind = "last", field = "x", window = "5s"',
    "second_time": 'kind = "moment", field = "k", window = "5s"',
    "third_time": 'kind = "moment", field = "k", order = 3, window = "5s"',
    "top_time": 'kind = "top", field = "k", k = 3, weight = "w", window = "5s"',
    "repeats_time": 'kind = "repeats", field = "k", window = "5s"',
}


def everything(grouped):
    extra = ', by = "g", max_groups = 40' if grouped else ""
    lines = [f"{name} = {{ {body}, error = 0.2{extra} }}" for name, body in KINDS.items()]
    return pipeline_of("\n".join(lines), 'lateness = "1s"')


def stream(seed, length, disorder=900, groups=8):
    """Groups come and go; a few records are undecodable, tombstones or lack a number."""
    rng = random.Random(seed)
    events = [
        {
            "t": 5 * n + rng.randrange(disorder),
            "k": int(rng.paretovariate(0.4)) % 100_000,
            "g": n // 400 + rng.randrange(groups),
            "x": round(rng.gauss(3, 10), 2) if rng.random() < 0.97 else None,
            "w": rng.random() * 5,
        }
        for n in range(length)
    ]
    for index in rng.sample(range(length), length // 200):
        events[index] = rng.choice([b"{broken", None])
    return events
