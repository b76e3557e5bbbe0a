"""A Cluster that moves slots, fails over and changes its addresses, under running services."""

from contextlib import closing

import pytest
from redis.crc import key_slot

from streamgauge.embedded.process import LOOPBACK, free_port
from streamgauge.embedded.servers import Valkey
from tests.rig.publishers import PublishingRig
from tests.servers.forwarder import Forwarder
from tests.servers.secured import redis_cluster
from tests.servers.sentinel import ask
from tests.servers.waiting import wait_until


@pytest.fixture
def nodes():
    with redis_cluster() as running:
        yield running


@pytest.fixture
def rig_at(apache_kafka, unique_name, tmp_path):
    def started(url):
        rig = PublishingRig(apache_kafka.address, url, unique_name, tmp_path).create(4)
        rig.worker()
        rig.publisher()
        count_more(rig)
        return closing(rig)

    return started


def count_more(rig):
    rig.send(1000)
    rig.run_until_read(rig.sent)
    assert rig.latest()["events"]["estimate"] == rig.sent


def owner_of(slot, nodes):
    (port,) = (node[1] for a, b, node, *_ in ask(nodes[0], "CLUSTER", "SLOTS") if a <= slot <= b)
    return next(node for node in nodes if node.port == port)


def test_every_address_changes_behind_one_name(nodes, rig_at):
    with Forwarder(lambda: nodes[0].port) as name, rig_at(f"redis://{name.address}") as rig:
        for node in nodes:
            port = free_port()
            ask(node, "CONFIG", "SET", "port", port)
            node.port = port
        for node in nodes:
            ask(node, "CLIENT", "KILL", "TYPE", "normal")
        count_more(rig)
        assert rig.forwarded() == rig.errors_sent


def test_a_slot_moves_and_then_the_node_of_the_url_fails_over(nodes, rig_at, unique_name):
    slot = key_slot(f"{unique_name}:{unique_name}-in:0".encode())
    source = owner_of(slot, nodes)
    target = nodes[nodes.index(source) - 1]
    config = {"cluster-enabled": "yes", "cluster-port": str(free_port())}
    with Valkey(config=config) as replica:
        ids = {node: ask(node, "CLUSTER", "MYID") for node in (*nodes, replica)}
        for node in ids:
            ask(node, "CONFIG", "SET", "cluster-node-timeout", 1500, "repl-diskless-sync-delay", 0)
        for node in nodes:
            ask(replica, "CLUSTER", "MEET", LOOPBACK, node.port, node.config["cluster-port"])
        wait_until(lambda: ids[target] in ask(replica, "CLUSTER", "NODES"))
        ask(replica, "CLUSTER", "REPLICATE", ids[target])

        with rig_at(target.url) as rig:
            ask(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", ids[source])
            ask(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", ids[target])
            first, *others = ask(source, "CLUSTER", "GETKEYSINSLOT", slot, 10_000)
            moving = ("MIGRATE", LOOPBACK, target.port, "", 0, 5000, "KEYS")
            ask(source, *moving, first)
            rig.send(1000)
            rig.run_until(lambda: rig.workers[0].health.commit_failures)
            ask(source, *moving, *others)
            for node in (target, *nodes):
                ask(node, "CLUSTER", "SETSLOT", slot, "NODE", ids[target])
            count_more(rig)

            wait_until(lambda: ask(replica, "ROLE")[3] == "connected")
            target.kill()
            count_more(rig)
            assert ask(replica, "ROLE")[0] == "master"
            assert (rig.forwarded(), rig.warning_codes()) == (rig.errors_sent, set())
