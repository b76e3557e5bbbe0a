import asyncio
import json
import re
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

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
from streamgauge.kafka.settings import new_admin, new_consumer, new_producer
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
from tests.servers.token_server import CLIENT_SECRET, TokenServer

SECURITY_PAGE = (Path(__file__).parents[2] / "docs" / "security.md").read_text()
REDIS_PAGE = (Path(__file__).parents[2] / "docs" / "redis.md").read_text()

SECRETS = (PASSWORD, quote(PASSWORD, safe=""), KEY_PASSWORD, WRONG_PASSWORD, CLIENT_SECRET)


@pytest.fixture(scope="module")
def token_server():
    with TokenServer() as server:
        yield server


@pytest.fixture(scope="module")
def broker(kafka_jars, certificates, token_server):
    with secured_kafka(certificates, token_server) as server:
        yield server


@pytest.fixture(scope="module")
def tables(broker, certificates, token_server):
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
        "oidc": table("OAUTH", "SASL_SSL", token_server.settings(ADMIN_USER))
        | {"sasl.oauthbearer.extensions": "logicalCluster=one"},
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
        for secret in SECRETS:
            assert secret not in program.stdout + program.stderr


@pytest.mark.parametrize(
    "way",
    [
        *("tls", "mutual", "mutual, inline", "any name", "unverified"),
        *("plain", "scram-256", "scram-512", "scram without tls", "oidc"),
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


def test_a_token_that_the_broker_refuses_is_explained(tables, token_server, monkeypatch):
    monkeypatch.setattr(token_server, "audience", "another")
    with pytest.raises(StreamgaugeError, match=r"refused the login.*invalid_token.*audience"):
        require_kafka(pipeline_for_servers(tables["oidc"] | token_server.settings(ADMIN_USER)))


@pytest.mark.parametrize("command", ["worker", "publisher"])
def test_a_wrong_client_secret_ends_a_service_with_one_message(
    tables, token_server, redis_url, streamgauge, tmp_path, unique_name, command
):
    table = tables["oidc"] | token_server.settings(ADMIN_USER, WRONG_PASSWORD)
    write_pipeline(tmp_path, unique_name, table, redis_url)
    program = streamgauge.run(command, "p.toml", status=1, timeout=60)
    message = r"streamgauge: .*token server at \S+ refused the login.*client\.secret.*\n"
    assert re.fullmatch(message, program.stderr)
    assert_no_secret(program)


def announcements_heard(publisher):
    """By Faust's client. The publisher would count on without them, a little later."""
    url = re.search(r"listening on (\S+)", publisher.stderr)[1]
    with urlopen(f"{url}/metrics", timeout=30) as page:
        return float(re.search(r"^\w*partials_total\S* (\S+)", page.read().decode(), re.M)[1])


def test_services_and_idle_clients_outlive_their_tokens_and_an_outage_of_the_token_server(
    broker,
    tables,
    token_server,
    redis_url,
    streamgauge,
    tmp_path,
    unique_name,
    wait_until,
    monkeypatch,
):
    monkeypatch.setattr(token_server, "lifetime", 6)
    topic = Broker(broker.address).create_topic(f"in-{unique_name}", 2)
    table = tables["oidc"] | token_server.settings(ADMIN_USER)
    write_pipeline(tmp_path, unique_name, tables["plain"], redis_url)
    (tmp_path / "p.toml").rename(tmp_path / "load.toml")
    write_pipeline(tmp_path, unique_name, table | {"debug": "security"}, redis_url)
    verbose = ("p.toml", "--log-level", "debug")
    worker = streamgauge.start("worker", *verbose)
    publisher = streamgauge.start("publisher", *verbose, "--http", f"{LOOPBACK}:0")
    services, pipeline = [worker, publisher], pipeline_for_servers(table)
    idle = [new_admin(pipeline), new_producer(pipeline), new_consumer(pipeline)]

    def count_more(total):
        heard = announcements_heard(publisher)
        streamgauge.run("load", "load.toml", "events.jsonl")
        await_count(broker.address, unique_name, total, services)
        wait_until(lambda: announcements_heard(publisher) > heard)

    def outlive_the_tokens():
        ended = time.time() + token_server.lifetime
        wait_until(lambda: time.time() > ended)

    publisher.wait_for("listening on")
    count_more(800)
    outlive_the_tokens()
    assert all(topic in client.list_topics(topic, timeout=30).topics for client in idle)
    idle.pop().close()
    idle.clear()
    count_more(1600)

    monkeypatch.setattr(token_server, "outage", (503, {"error": "maintenance"}))
    for service in services:
        service.wait_for(f"{token_server.url} is unavailable: HTTP 503, maintenance")
    outlive_the_tokens()
    token_server.outage = None
    count_more(2400)

    assert [worker.stop(), publisher.stop()] == [0, 0]
    assert_no_secret(*services)
    signatures = [token.rpartition(".")[2] for token in token_server.issued]
    assert not [one for one in signatures if one in worker.stderr + publisher.stderr]


def test_check_names_each_missing_right_changes_nothing_and_passes_the_documented_ones(
    broker, tls_redis, certificates, tables, streamgauge, tmp_path, unique_name
):
    name, admin = unique_name, AdminClient({"bootstrap.servers": broker.address})
    Broker(broker.address).create_topic(f"in-{name}", 2)
    limited = {**tables["scram-512"], "sasl.username": LIMITED_USER}

    def check(status):
        done = streamgauge.run("check", "p.toml", "--connect", "--json", status=status)
        found = [one for one in done.json_lines() if one.get("level", "ok") != "ok"]
        return "\n".join(f"{one['subject']}: {one['message']}" for one in found)

    everything = (ResourcePatternType.PREFIXED, f"User:{LIMITED_USER}", "*", AclOperation.DESCRIBE)
    kinds = [
        (ResourceType.TOPIC, name),
        (ResourceType.TOPIC, f"in-{name}"),
        (ResourceType.GROUP, name),
    ]
    only_describe = [AclBinding(*kind, *everything, AclPermissionType.ALLOW) for kind in kinds]
    for granted in admin.create_acls(only_describe).values():
        granted.result()
    write_pipeline(tmp_path, name, limited, tls_url(tls_redis, certificates.ca, WRONG_PASSWORD))
    problems = check(1)
    for fix in (
        f"in-{name}: its settings cannot be read",
        f"{name}.rekey: cannot be created",
        f"allow this user Read on in-{name}, {name}.alerts",
        f"allow this user Write on {name}.alerts, {name}.estimates",
        f"allow this user Read on the group {name}",
        f"allow Write on the transactional ids {name}.*",
        "Redis connection: Redis at",
    ):
        assert fix in problems

    grant_documented_rights(broker, tls_redis, certificates, name)
    write_pipeline(tmp_path, name, limited, tls_url(tls_redis, certificates.ca, user=name))
    assert re.fullmatch("Redis persistence: .*", check(0))
    assert [one for one in admin.list_topics(timeout=30).topics if name in one] == [f"in-{name}"]
    assert name not in [one.group_id for one in admin.list_consumer_groups().result().valid]
    with redis.Redis.from_url(tls_url(tls_redis, certificates.ca)) as client:
        assert client.keys(f"*{name}*") == []
    assert_no_secret(*streamgauge.started)
