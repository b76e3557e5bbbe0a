import asyncio
import json
import re
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import pytest
import redis
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)
from faust.transport.drivers.aiokafka import credentials_to_aiokafka_auth

from streamgauge.embedded.process import LOOPBACK
from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.security import faust_security
from tests.rig.piece_life import write_expire_and_rebuild_pieces
from tests.rig.secured import await_count, pipeline_for_servers, tls_url, write_pipeline
from tests.rig.tables import ALERTING, KEPT_FOR_10_HOURS
from tests.servers.choice import Broker
from tests.servers.secured import (
    ADMIN_USER,
    KEY_PASSWORD,
    LIMITED_USER,
    PASSWORD,
    WRONG_PASSWORD,
    secured_kafka,
)

SECURITY_PAGE = (Path(__file__).parents[2] / "docs" / "security.md").read_text()
REDIS_PAGE = (Path(__file__).parents[2] / "docs" / "redis.md").read_text()


@pytest.fixture(scope="module")
def broker(kafka_jars, certificates):
    with secured_kafka(certificates) as server:
        yield server


@pytest.fixture(scope="module")
def tables(broker, certificates):
    """A working [kafka] table for each way of connecting."""

    def table(listener, protocol, more=None):
        trust = {"ssl.ca.location": str(certificates.ca)} if protocol.endswith("SSL") else {}
        where = {"bootstrap.servers": broker.addresses[listener], "security.protocol": protocol}
        return {**where, **trust, **(more or {})}

    def login(mechanism):
        return {"sasl.mechanism": mechanism, "sasl.username": ADMIN_USER, "sasl.password": PASSWORD}

    key = {"ssl.key.password": KEY_PASSWORD}
    stored = {
        "ssl.certificate.location": certificates.client,
        "ssl.key.location": certificates.client_key,
    }
    inline = {name.replace("location", "pem"): path.read_text() for name, path in stored.items()}
    return {
        "tls": table("TLS", "SSL"),
        "mutual": table("MUTUAL", "SSL", {name: str(path) for name, path in stored.items()} | key),
        "mutual, inline": table("MUTUAL", "SSL", inline | key),
        "any name": table("MISNAMED", "SSL", {"ssl.endpoint.identification.algorithm": "none"}),
        "unverified": table("TLS", "SSL", {"enable.ssl.certificate.verification": False})
        | {"ssl.ca.location": str(certificates.other_ca)},
        "plain": table("SASL", "SASL_SSL", login("PLAIN")),
        "scram-256": table("SASL", "SASL_SSL", login("SCRAM-SHA-256")),
        "scram-512": table("SASL", "SASL_SSL", login("SCRAM-SHA-512")),
        "scram without tls": table("CLEARSASL", "SASL_PLAINTEXT", login("SCRAM-SHA-512")),
    }


def brokers_seen_by_fausts_client(table):
    async def ask():
        security = credentials_to_aiokafka_auth(faust_security(table)["broker_credentials"])
        client = AIOKafkaProducer(bootstrap_servers=table["bootstrap.servers"], **security)
        try:
            await client.start()
            return [f"{node.host}:{node.port}" for node in client.client.cluster.brokers()]
        finally:
            await client.stop()

    return asyncio.run(ask())


def assert_no_secret(*programs):
    for program in programs:
        for secret in (PASSWORD, quote(PASSWORD, safe=""), KEY_PASSWORD, WRONG_PASSWORD):
            assert secret not in program.stdout + program.stderr


@pytest.mark.parametrize(
    "way",
    [
        *("tls", "mutual", "mutual, inline", "any name", "unverified"),
        *("plain", "scram-256", "scram-512", "scram without tls"),
    ],
)
def test_one_table_connects_both_clients(tables, way):
    require_kafka(pipeline_for_servers(tables[way]))
    assert brokers_seen_by_fausts_client(tables[way]) == [tables[way]["bootstrap.servers"]]


@pytest.mark.parametrize("fault", ["authority", "name", "no certificate", "plain", "scram-512"])
def test_both_clients_fail_on_wrong_credentials(tables, broker, certificates, fault):
    table, message = {
        "authority": (
            {**tables["tls"], "ssl.ca.location": str(certificates.other_ca)},
            "TLS with Kafka",
        ),
        "name": ({**tables["tls"], "bootstrap.servers": broker.addresses["MISNAMED"]}, "TLS with"),
        "no certificate": (
            {**tables["tls"], "bootstrap.servers": broker.addresses["MUTUAL"]},
            "TLS with Kafka",
        ),
    }.get(fault) or ({**tables[fault], "sasl.password": WRONG_PASSWORD}, "refused the login")
    with pytest.raises(StreamgaugeError, match=message) as failure:
        require_kafka(pipeline_for_servers(table))
    assert WRONG_PASSWORD not in str(failure.value)
    with pytest.raises(KafkaError):
        brokers_seen_by_fausts_client(table)


@pytest.mark.parametrize(
    ("listener", "message"),
    [
        ("TLS", "security.protocol"),
        ("CLEARSASL", "security.protocol"),
        ("DEAD", "advertised.listeners"),
    ],
)
def test_a_wrong_listener_is_explained(broker, listener, message):
    with pytest.raises(StreamgaugeError, match=message):
        require_kafka(pipeline_for_servers({"bootstrap.servers": broker.addresses[listener]}))


def grant_documented_rights(broker, tls_redis, certificates, name):
    """Applies the table of Kafka ACLs in docs/security.md and the ACL line in docs/redis.md."""
    kinds = {"Topic": "TOPIC", "Group": "GROUP", "Transactional id": "TRANSACTIONAL_ID"}
    rows = re.findall(rf"^\| ({'|'.join(kinds)}) \| `(.+?)` \| (.+?) \|", SECURITY_PAGE, re.M)
    bindings = [
        AclBinding(
            ResourceType[kinds[kind]],
            pattern.replace("<name>", name).replace("<input>", f"in-{name}").rstrip("*"),
            ResourcePatternType["PREFIXED" if pattern.endswith("*") else "LITERAL"],
            f"User:{LIMITED_USER}",
            "*",
            AclOperation[re.sub("(?<=.)([A-Z])", r"_\1", operation).upper()],
            AclPermissionType.ALLOW,
        )
        for kind, pattern, operations in rows
        for operation in operations.split(", ")
    ]
    admin = AdminClient({"bootstrap.servers": broker.address})
    for granted in admin.create_acls(bindings).values():
        granted.result()
    rules = re.search(r"^ACL SETUSER \S+ on >\S+ (.*)$", REDIS_PAGE, re.M)[1]
    with redis.Redis.from_url(tls_url(tls_redis, certificates.ca)) as client:
        rules = rules.replace("<name>", name).split()
        client.execute_command("ACL", "SETUSER", name, "on", f">{PASSWORD}", *rules)


def test_both_services_run_over_sasl_and_tls_with_only_the_documented_rights(
    broker, tls_redis, certificates, tables, streamgauge, tmp_path, unique_name
):
    grant_documented_rights(broker, tls_redis, certificates, unique_name)
    Broker(broker.address).create_topic(f"in-{unique_name}", 2)
    write_pipeline(tmp_path, unique_name, tables["plain"], tls_url(tls_redis, certificates.ca))
    streamgauge.run("load", "p.toml", "events.jsonl")
    limited = {**tables["scram-512"], "sasl.username": LIMITED_USER}
    write_pipeline(
        tmp_path, unique_name, limited, tls_url(tls_redis, certificates.ca, user=unique_name)
    )

    verbose = ("p.toml", "--log-level", "debug")
    worker = streamgauge.start("worker", *verbose)
    publisher = streamgauge.start("publisher", *verbose, "--http", f"{LOOPBACK}:0")
    await_count(broker.address, unique_name, 800, [worker, publisher])

    answer = json.loads(streamgauge.run("query", "p.toml", "events", "--json").stdout)
    assert answer["estimate"] == 800
    streamgauge.run("status", "p.toml")
    assert [worker.stop(), publisher.stop()] == [0, 0]
    assert_no_secret(*streamgauge.started)
    assert "uthoriz" not in worker.stderr + publisher.stderr
    assert denied_by_redis(tls_redis, certificates, unique_name) == []


def denied_by_redis(tls_redis, certificates, user):
    with redis.Redis.from_url(tls_url(tls_redis, certificates.ca)) as client:
        return [entry for entry in client.acl_log() if entry["username"] == user]


def test_tables_need_only_the_documented_rights(
    broker, tls_redis, certificates, tables, new_table_rig, unique_name, caplog
):
    grant_documented_rights(broker, tls_redis, certificates, unique_name)
    url = tls_url(tls_redis, certificates.ca, user=unique_name)
    limited = {**tables["scram-512"], "sasl.username": LIMITED_USER}
    with closing(new_table_rig(broker.address, url)) as rig:
        rig.topic = f"in-{unique_name}"
        rig.create_table(KEPT_FOR_10_HOURS, ALERTING, partitions=1, kafka=limited)
        assert rig.pipeline.kafka["bootstrap.servers"] == broker.addresses["SASL"]
        write_expire_and_rebuild_pieces(rig)
    assert "uthoriz" not in caplog.text
    assert denied_by_redis(tls_redis, certificates, unique_name) == []


@pytest.mark.parametrize(
    ("server", "command"),
    [
        *(("Kafka", c) for c in ("worker", "publisher", "run", "load events.jsonl", "watch")),
        *(("Kafka", c) for c in ("status", "rejected")),
        *(("Redis", c) for c in ("worker", "publisher", "run", "query", "status")),
    ],
)
def test_a_wrong_password_ends_every_command_with_one_message(
    broker, tls_redis, certificates, tables, streamgauge, tmp_path, unique_name, server, command
):
    Broker(broker.address).create_topic(f"in-{unique_name}")
    table = {**tables["plain"], "sasl.password": WRONG_PASSWORD if server == "Kafka" else PASSWORD}
    url = tls_url(tls_redis, certificates.ca, WRONG_PASSWORD if server == "Redis" else PASSWORD)
    write_pipeline(tmp_path, unique_name, table, url)
    verb, *rest = command.split()
    program = streamgauge.run(verb, "p.toml", *rest, status=1, timeout=60)
    assert re.fullmatch(f"streamgauge: .*{server} at \\S+ refused the login.*\n", program.stderr)
    assert_no_secret(program)
