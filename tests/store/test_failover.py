"""A primary that is replaced, behind one address or by Sentinels."""

import os
import re
import signal
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest
import redis

from streamgauge.embedded.process import LOOPBACK
from streamgauge.embedded.servers import Valkey
from streamgauge.errors import UsageError
from streamgauge.store.conditional_write import ConditionalWrite, swap
from streamgauge.store.connection import StoreUnavailableError, connect, send
from streamgauge.store.lease import Lease
from tests.docs.pages import ROOT
from tests.rig.secured import await_count, pipeline_for_servers, tls_url, write_pipeline
from tests.servers.forwarder import Forwarder
from tests.servers.secured import WRONG_PASSWORD, TlsRedis, unanswered_port
from tests.servers.sentinel import SERVICE, Sentinel, ask


def client_of(url):
    return connect(pipeline_for_servers(redis=url))


@pytest.fixture
def moving():
    """Two unrelated servers, and an address that leads to the first."""
    with Valkey() as old, Valkey() as new, Forwarder(lambda: old.port) as address:
        yield old, new, address


def test_both_services_go_on_when_the_old_primary_keeps_its_connections(
    sentinel_group, apache_kafka, streamgauge, tmp_path, unique_name
):
    write_pipeline(tmp_path, unique_name, apache_kafka.settings, sentinel_group.one_address_url)
    streamgauge.run("load", "p.toml", "events.jsonl")
    services = [streamgauge.start(service, "p.toml") for service in ("worker", "publisher")]
    await_count(apache_kafka.address, unique_name, 800, services)
    sentinel_group.fail_over(kill=False)
    streamgauge.run("load", "p.toml", "events.jsonl")
    await_count(apache_kafka.address, unique_name, 1600, services)
    answer = streamgauge.run("query", "p.toml", "events", "--json", "--redis", sentinel_group.url)
    assert answer.json_lines()[0]["estimate"] == 1600


WRITES = {
    "command": lambda client: client.set("key", 1),
    "pipeline": lambda client: send(client, ("GET", "key"), ("SET", "key", 1), ("GET", "key")),
    "script": lambda client: Lease(client, "name").hold(),
    "declared script": lambda client: swap(client, ConditionalWrite("key", b"", b"1")),
}


@pytest.mark.parametrize("refusal", ["READONLY", "MASTERDOWN", "NOREPLICAS"])
def test_one_refused_write_moves_every_connection(moving, monkeypatch, refusal):
    monkeypatch.setattr("streamgauge.store.failover.RENEWAL_SECONDS", 3600)
    old, new, address = moving
    clients = {kind: client_of(f"redis://{address.address}") for kind in WRITES}
    for client in clients.values():
        pool = client.connection_pool
        for connection in [pool.get_connection(), pool.get_connection()]:
            pool.release(connection)
    address.target = lambda: new.port
    with unanswered_port() as port:
        if refusal == "NOREPLICAS":
            ask(old, "CONFIG", "SET", "min-replicas-to-write", 1)
        else:
            stale = "no" if refusal == "MASTERDOWN" else "yes"
            ask(old, "CONFIG", "SET", "replica-serve-stale-data", stale)
            ask(old, "REPLICAOF", LOOPBACK, port)
        for kind, client in clients.items():
            ask(new, "FLUSHALL")
            WRITES[kind](client)
            assert ask(new, "DBSIZE") == 1, kind
            with closing(client):
                client.connection_pool.get_connection()
                assert client.info()["tcp_port"] == new.port, kind


def test_a_client_leaves_an_old_primary_that_refuses_nothing(moving, monkeypatch, wait_until):
    """As a reader must on a replica, and a writer on a primary that is cut off."""
    monkeypatch.setattr("streamgauge.store.failover.RENEWAL_SECONDS", 0.2)
    _, new, address = moving
    ask(new, "SET", "key", "new")
    with client_of(f"redis://{address.address}") as client:
        assert client.get("key") is None
        address.target = lambda: new.port
        wait_until(lambda: client.get("key") == b"new")


def test_a_client_leaves_an_old_primary_that_hangs(moving):
    old, new, address = moving
    with client_of(f"redis://{address.address}?socket_timeout=1") as client:
        client.set("key", "old")
        os.kill(old.pid, signal.SIGSTOP)
        address.target = lambda: new.port
        client.set("key", "new")
    assert ask(new, "GET", "key") == "new"


def test_a_replica_is_refused_by_the_services_and_serves_readers(
    sentinel_group, kafka, streamgauge, tmp_path, unique_name
):
    replica = sentinel_group.replica
    write_pipeline(tmp_path, unique_name, kafka.settings, replica.url)
    for service in [streamgauge.start(one, "p.toml") for one in ("worker", "publisher")]:
        assert service.wait() == 1
        assert f"{replica.port}: the server is a read-only replica" in service.stderr
    assert client_of(replica.url).get(unique_name) is None


def test_a_sentinels_address_is_named_with_a_url_that_works(sentinel_group, unique_name):
    sentinel = sentinel_group.sentinels[0]
    url = f"redis+sentinel://{LOOPBACK}:{sentinel.port}/{SERVICE}"
    with pytest.raises(UsageError, match="is a Redis Sentinel") as refusal:
        client_of(sentinel.url)
    assert url in str(refusal.value)
    client_of(f"{url}/3").set(unique_name, 1)
    assert redis.Redis(LOOPBACK, sentinel_group.primary.port, db=3).get(unique_name) == b"1"


def test_the_latest_failover_decides_and_outlasts_the_sentinels(moving, monkeypatch):
    monkeypatch.setattr("streamgauge.store.failover.RENEWAL_SECONDS", 0)
    old, new, _ = moving
    with ExitStack() as running:
        closed = running.enter_context(unanswered_port())
        stale, current = Sentinel(old), Sentinel(new)
        with (current.directory / "sentinel.conf").open("a") as settings:
            settings.write(f"sentinel config-epoch {SERVICE} 1\n")
        ports = [closed, *(running.enter_context(one).port for one in (stale, current))]
        hosts = ",".join(f"{LOOPBACK}:{port}" for port in ports)
        client = client_of(f"redis+sentinel://{hosts}/{SERVICE}")
        assert client.info()["tcp_port"] == new.port
    assert client.info()["tcp_port"] == new.port


def test_sentinels_and_their_primary_each_have_a_login():
    with Valkey() as server, Sentinel(server) as sentinel:
        rights = re.search("a user needs `(.*?)`", (ROOT / "docs/redis.md").read_text())[1]
        ask(server, "ACL", "SETUSER", "data", "on", ">d@ta", "~*", "+@all")
        ask(sentinel, "ACL", "SETUSER", "watch", "on", ">w&tch", *rights.split())
        for one in (server, sentinel):
            ask(one, "ACL", "SETUSER", "default", "off")

        def url(password="d%40ta", sentinels="w%26tch", port=sentinel.port, service=SERVICE):
            login = f"sentinel_username=watch&sentinel_password={sentinels}"
            return f"redis+sentinel://data:{password}@{LOOPBACK}:{port}/{service}?{login}"

        assert client_of(url()).set("key", 1)
        not_a_sentinel = url(port=server.port, sentinels="d%40ta").replace("watch", "data")
        for wrong, message in [
            (url(password=WRONG_PASSWORD), "primary of .* refused the login"),
            (url(sentinels=WRONG_PASSWORD), "check sentinel_username and sentinel_password"),
            (url(service="other"), "monitors no service of that name"),
            (not_a_sentinel, "is not a Sentinel"),
        ]:
            with pytest.raises(StoreUnavailableError, match=message) as failure:
                client_of(wrong)
            assert WRONG_PASSWORD not in str(failure.value)


class TlsSentinel(TlsRedis):
    def __init__(self, certificates, primary):
        super().__init__(certificates)
        monitor = f"sentinel monitor {SERVICE} {LOOPBACK} {primary.port} 1\n"
        (self.directory / "sentinel.conf").write_text(monitor)

    def command(self):
        program, *options = super().command()
        return [program, "sentinel.conf", "--sentinel", *options, "--tls-replication", "yes"]


def test_sentinels_and_their_primary_speak_tls(tls_redis, certificates):
    with TlsSentinel(certificates, tls_redis) as sentinel:

        def url(authority):
            login, _, query = tls_url(sentinel, authority).partition("?")
            password = urlsplit(login).password
            address = login.replace("rediss", "rediss+sentinel")
            return f"{address}/{SERVICE}?{query}&sentinel_password={password}"

        assert client_of(url(certificates.ca)).set("key", 1)
        with pytest.raises(StoreUnavailableError, match="certificate verify failed"):
            client_of(url(certificates.other_ca))
