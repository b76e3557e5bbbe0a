"""One running publisher with every kind of thing to ask about, and the events behind it."""

from contextlib import closing, contextmanager

from tests.rig.http_client import HttpClient
from tests.rig.pipelines import BANNED_USERS, EPOCH_MS_TIME
from tests.rig.publishers import PublishingRig
from tests.servers.programs import Programs

TOKEN = "correct-horse"
START = 1_442_000_000_000
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
ESCAPES = "\x1b]0;title\x07\x1b[2J\u202e[red]"

PIPELINE = BANNED_USERS
PIPELINE += """
[[filters]]
name = "fresh"
kind = "first_seen"
field = "n"
capacity = 100000

[queries.events]
kind = "count"
alert = { above = 100 }

[queries.recent]
kind = "count"
window = "1d"

[queries.users]
kind = "distinct"
field = "user"
by = "site"

[queries.recent_users]
kind = "distinct"
field = "user"
by = "site"
window = "1d"

[queries.pairs]
kind = "count"
by = ["site", "page"]

[queries.pages]
kind = "top"
field = "page"
k = 3

[queries.recent_pages]
kind = "top"
field = "page"
window = "1d"

[queries.flat]
kind = "top"
field = "n"
k = 3

[queries.hot]
kind = "top"
field = ["site", "page"]
decay = 0.001

[queries.some]
kind = "sample"
field = "user"
fraction = "1/50"

[queries.latency]
kind = "quantile"
field = "n"
q = 0.9
by = "site"

[queries.spread]
kind = "stddev"
field = "n"
where = { n = 0 }

[queries.opening]
kind = "first"
field = "n"

[queries.closing]
kind = "last"
field = "n"
by = "site"

[queries.typo]
kind = "distinct"
field = "usr"

[tables.visits]
every = "1h"
by = ["site", "page"]

[tables.visits.columns]
views = { kind = "count" }
"""


def _events():
    """Sites a and b share 2,000 users. The last 12 events come ten hours after the rest."""
    early = [("a", user) for user in range(5000)] + [("b", user) for user in range(3000, 7000)]
    rows = [(site, f"u{user}", f"p{user % 40}", START) for site, user in early]
    rows += [(site, "u1", MARKUP, START) for site in [MARKUP, ESCAPES, None] for _ in range(100)]
    late = [("a", user) for user in range(8)] + [("b", user) for user in range(6, 10)]
    rows += [(site, f"u{user}", "p0", START + 36_000_000) for site, user in late]
    fields = ("site", "user", "page", "t")
    return [{"n": n, **dict(zip(fields, row, strict=True))} for n, row in enumerate(rows)]


EVENTS = _events()


@contextmanager
def serving(kafka, redis_url, name, directory):
    (directory / "banned.txt").write_text("mallory\n")
    with (
        Programs(directory) as programs,
        closing(PublishingRig(kafka.address, redis_url, name, directory)) as rig,
    ):
        # A long interval keeps the publisher from calling a finished worker's partition stale.
        rig.create(1, body=PIPELINE, input=EPOCH_MS_TIME, interval="10m")
        rig.send_values(EVENTS)
        rig.catch_up()
        env = {"STREAMGAUGE_HTTP_TOKEN": TOKEN}
        client = HttpClient(programs.start("publisher", rig.path, "--http", "0", env=env), TOKEN)
        client.rig = rig
        client.wait_until_read(len(EVENTS))
        yield client
