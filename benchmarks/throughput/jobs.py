"""The two jobs that every system does, as the parts of Streamgauge's pipeline file."""

FALSE_POSITIVE_RATE = 0.001
DISTINCT_ERROR = 0.02
QUANTILE_ERROR = 0.02
TOP_ERROR = 0.01
TOP_WIDTH = 0.002
"""What every system's sketch guarantees: upper less lower bound, as a share of the total."""

ALLOW_LIST = f"""[[filters]]
name = "listed"
kind = "allow"
field = "user"
keys = '{{keys}}'
false_positive_rate = {FALSE_POSITIVE_RATE}
"""
LATENESS_MS = 1_000
EVENT_TIME = f'time = "time"\nlateness = "{LATENESS_MS}ms"'
TABLE = "minutes"
EVEN_FETCHES = {"max.partition.fetch.bytes": 256 << 10}
"""Or librdkafka drains a backlog one partition at a time, and no row is due until the last."""


def totals(page: str = "page", more: str = "") -> str:
    """A count, the distinct users and the top pages. `more` follows the settings of each."""
    return f"""[queries]
events = {{ kind = "count"{more} }}
users = {{ kind = "distinct", field = "user", error = {DISTINCT_ERROR}{more} }}
pages = {{ kind = "top", field = "{page}", error = {TOP_ERROR}{more} }}
"""


def by_minute(number: str) -> str:
    return f"""[tables.{TABLE}]
every = "1m"
by = "status"
[tables.{TABLE}.columns]
events = {{ kind = "count" }}
users = {{ kind = "distinct", field = "user", error = {DISTINCT_ERROR} }}
p99 = {{ kind = "quantile", field = "{number}", q = 0.99, error = {QUANTILE_ERROR} }}
"""
