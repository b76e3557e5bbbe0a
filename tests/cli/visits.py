"""Events and a table with every sort of column, for the commands that print rows."""

import json
import random

from tests.cli.in_process import invoke
from tests.results.tables.simulation import HOUR, MONDAY, table_text

COLUMNS = """
n = { kind = "count" }
errors = { kind = "count", where = { status = { ge = 500 } } }
bytes = { kind = "sum", field = "size" }
average = { kind = "mean", field = "size" }
spread = { kind = "stddev", field = "size" }
least = { kind = "min", field = "size" }
latest = { kind = "last", field = "size" }
users = { kind = "distinct", field = "user", error = 0.2 }
p90 = { kind = "quantile", field = "size", q = 0.9 }
skew = { kind = "moment", field = "user", where = { status = 500 } }
again = { kind = "repeats", field = "user" }
tags_used = { kind = "distinct", field = "tags[*]" }
leading = { kind = "top", field = "tags[*]", k = 2 }
per_error = { formula = "-bytes / errors" }
per_user = { formula = "n / users" }
"""
HOURLY = 'every = "1h"\nby = ["site", "geo.city"]\ntimezone = "Asia/Kolkata"'
TABLE = table_text(HOURLY, COLUMNS)


def visits(count=1_500, hours=30):
    """In no order of time."""
    rng = random.Random(1)
    return [
        {
            "t": MONDAY + rng.randrange(hours * 4) * HOUR // 4,
            "site": rng.choice("ab"),
            "geo": {"city": rng.choice(["Oslo", "Lima", None])},
            "user": f"u{rng.randrange(300)}",
            "status": rng.choice([200] * 9 + [500]),
            "size": rng.choice([None, rng.randrange(-50, 1000)]),
            "tags": rng.sample("wxyz", rng.randrange(3)),
        }
        for _ in range(count)
    ]


def printed_rows(*arguments):
    return [json.loads(line) for line in invoke(*arguments, "--json").stdout.splitlines()]
