"""examples/postgres and its compose profile, as local processes: real Kafka Connect, Debezium's
JDBC sink and PostgreSQL. Only addresses, paths and the names of topics are changed."""

import json
import random
import re
import zlib
from contextlib import suppress

import pytest

from streamgauge.embedded.process import LOOPBACK, free_port
from tests.deployment.parsed import COMPOSE, ROOT
from tests.rig.http_client import get, get_json
from tests.servers.kafka import java_tool
from tests.servers.kafka_jars import KAFKA_VERSION, UnavailableError, jar_directory
from tests.servers.postgres import Postgres
from tests.servers.waiting import wait_until

EXAMPLE = ROOT / "examples" / "postgres"
SERVICES = COMPOSE["services"]
HOW_TO = (ROOT / "docs" / "databases.md").read_text("utf-8")
STANDALONE = "org.apache.kafka.connect.cli.ConnectStandalone"

SALES = """
SELECT period_start, period_end, shop, orders, cents, average, median, median_lower, median_upper,
    customers, customers_lower, customers_upper, row_warnings,
    (SELECT max((one->>'estimate')::float) FROM jsonb_array_elements(best_sellers::jsonb) one) most
FROM sales ORDER BY period_start, shop
"""
GROUP_BY = """
WITH hourly AS (SELECT date_trunc('hour', time AT TIME ZONE 'UTC') period_start, * FROM orders),
grouped AS (
    SELECT period_start, shop, count(*) orders, sum(cents) cents, array_agg(item) items,
        count(DISTINCT customer) customers,
        percentile_disc(0.5) WITHIN GROUP (ORDER BY cents) median
    FROM hourly GROUP BY period_start, shop
)
SELECT period_start, period_start + '1 hour' period_end, shop, orders, cents,
    cents::float / orders average, median, median median_lower, median median_upper,
    customers, customers customers_lower, customers customers_upper, '' row_warnings,
    (SELECT count(*) FROM unnest(items) item GROUP BY item ORDER BY 1 DESC LIMIT 1) most
FROM grouped ORDER BY period_start, shop
"""
LATE_ROW = "SELECT * FROM sales WHERE shop = 'harbour' AND period_start = '2025-03-03 08:00'"


class Example:
    """The profile's services, running."""

    def __init__(self, programs, database, name, kafka, redis_url, jars):
        self.programs, self.database = programs, database
        directory, self.rest = programs.directory, f"{LOOPBACK}:{free_port()}"
        (directory / "connectors").mkdir()
        (directory / "connectors" / "jdbc").symlink_to(jars)
        self.changes = {
            "kafka:19092": kafka,
            "redis://redis:6379": redis_url,
            "postgres:5432": database.address,
            "127.0.0.1:8083": self.rest,
            "0.0.0.0:8080": f"{LOOPBACK}:0",
            "/opt/connectors": f"{directory}/connectors",
            "/tmp/connect.offsets": f"{directory}/connect.offsets",
            "/example/": f"{directory}/",
            'name = "shops"': f'name = "{name}"',
            'topic = "orders"': f'topic = "{name}-orders"',
            "shops.tables.": f"{name}.tables.",
            "shops-sales": name,
        }
        self.status = f"http://{self.rest}/connectors/{name}/status"
        for path in EXAMPLE.iterdir():
            (directory / path.name).write_text(self.moved(path.read_text()))

    def moved(self, text):
        return re.sub("|".join(map(re.escape, self.changes)), lambda m: self.changes[m[0]], text)

    def streamgauge(self, *arguments):
        env = {name: self.moved(value) for name, value in SERVICES["shops"]["environment"].items()}
        return self.programs.start(*map(self.moved, arguments), env=env)

    def start(self):
        self.streamgauge(*SERVICES["shops"]["command"]).wait_for("dashboard:")
        script, *files = map(self.moved, SERVICES["connect"]["command"])
        assert script.endswith("/connect-standalone.sh")
        # The database must get UTC, whatever the zone of the sink's machine.
        self.connect = self.programs.spawn(java_tool(STANDALONE, *files), env={"TZ": "Asia/Tokyo"})

    def load(self, name, *, raw=True):
        assert self.streamgauge("load", "/example/pipeline.toml", f"/example/{name}").wait() == 0
        if raw:
            text = (self.programs.directory / name).read_text("utf-8")
            self.database.psql("COPY orders FROM STDIN (FORMAT csv, HEADER)", text)

    def wait_for_orders(self, total):
        """Fails at once if the sink does."""

        def arrived():
            assert self.connect.returncode is None, str(self.connect)
            with suppress(OSError):
                status = get(self.status)[1]
                assert "FAILED" not in status, status
            exists = self.database.psql("SELECT to_regclass('sales')").strip()
            return exists and self.database.psql("SELECT sum(orders) FROM sales") == f"{total}\n"

        wait_until(arrived, 180, what=f"{total} orders in PostgreSQL")


@pytest.fixture
def example(apache_kafka, redis_url, unique_name, streamgauge, lacking):
    pom, login = (EXAMPLE / "pom.xml").read_text(), SERVICES["postgres"]["environment"]
    try:
        jars = jar_directory(f"jdbc-sink-{zlib.crc32(pom.encode()):08x}", pom)
        database = Postgres(*(login[f"POSTGRES_{key}"] for key in ("USER", "PASSWORD", "DB")))
    except UnavailableError as error:
        lacking(f"needs a JDBC sink and PostgreSQL: {error}")
    with database:
        database.psql(
            "CREATE TABLE orders (time timestamptz, shop text, customer text, item text, cents int)"
        )
        yield Example(streamgauge, database, unique_name, apache_kafka.address, redis_url, jars)


def test_a_late_event_revises_its_row_and_the_table_equals_group_by(example):
    database, orders = example.database, len((EXAMPLE / "orders.csv").read_text().splitlines()) - 1
    first, late = re.findall(r"streamgauge load /example/pipeline.toml /example/(\S+)", HOW_TO)
    example.start()
    example.load(first)
    example.wait_for_orders(orders)
    (before,) = wait_until(lambda: database.rows(f"{LATE_ROW} AND period_closed"))
    assert database.rows(SALES) == database.rows(GROUP_BY)

    example.load(late)
    example.wait_for_orders(orders + 1)
    (after,) = database.rows(LATE_ROW)
    assert (after["orders"], after["cents"]) == (before["orders"] + 1, before["cents"] + 4200)
    assert after["row_version"] > before["row_version"]
    assert database.rows(SALES) == database.rows(GROUP_BY)
    assert len(database.rows(SALES)) == 12
    for query in re.findall(r'"(SELECT [^"]+)"', HOW_TO):
        assert database.rows(query)

    types = "SELECT column_name, udt_name FROM information_schema.columns WHERE table_name='sales'"
    assert dict(line.split("|") for line in database.psql(types).split()) == {
        **dict.fromkeys(after, "float8"),
        **dict.fromkeys(("row_key", "shop", "best_sellers", "row_warnings"), "text"),
        **dict.fromkeys(("period_start", "period_end"), "timestamp"),
        **dict.fromkeys(("orders", "row_version"), "int8"),
        "period_closed": "bool",
    }
    check_that_awkward_groups_do_not_stop_the_sink(example, orders + 1)


def check_that_awkward_groups_do_not_stop_the_sink(example, orders):
    """Part of the one test, since Kafka Connect is slow to start."""
    incompressible = random.Random(1).randbytes(9000).hex()
    shops = [None, "", "a\0b", "'); DROP TABLE sales; --", "😀\n\\", incompressible]
    events = ({"time": "2025-03-03T07:00:00Z", "shop": shop} for shop in shops)
    (example.programs.directory / "odd.jsonl").write_text("\n".join(map(json.dumps, events)))
    example.load("odd.jsonl", raw=False)
    example.wait_for_orders(orders + len(shops))
    rows = example.database.rows("SELECT * FROM sales WHERE period_start = '2025-03-03 07:00'")
    assert {row["shop"] for row in rows} == {*shops, "a\ufffdb"} - {"a\0b"}
    assert {(row["median"], row["best_sellers"]) for row in rows} == {(None, None)}
    assert get_json(example.status)["tasks"][0]["state"] == "RUNNING"


def test_the_profile_builds_on_the_kafka_that_is_tested_and_mounts_the_example():
    dockerfile = (ROOT / SERVICES["connect"]["build"] / "Dockerfile").read_text()
    assert f"FROM apache/kafka:{KAFKA_VERSION}\n" in dockerfile
    plugins = re.search(r"^plugin.path=(.*)", (EXAMPLE / "connect.properties").read_text(), re.M)
    assert f" {plugins[1]}/jdbc\n" in dockerfile
    profile = {name for name, one in SERVICES.items() if one.get("profiles") == ["postgres"]}
    assert profile == {"connect", *SERVICES["connect"]["depends_on"]}
    for name in ("shops", "connect"):
        assert SERVICES[name]["volumes"] == [f"./{EXAMPLE.relative_to(ROOT)}:/example:ro"]
