"""Under Kafka 4's group protocol, the broker sends a change of assignment only once."""

import struct
import time
from contextlib import closing

import pytest

from streamgauge.kafka.groups import describe_group
from streamgauge.kafka.topics import descriptions
from tests.rig.pipelines import EXACTLY_ONCE
from tests.rig.workers import KAFKA_4, Rig
from tests.servers.forwarder import Forwarder
from tests.servers.kafka import ApacheKafka

REJOINS = "joining the consumer group anew"


@pytest.fixture(scope="module")
def servers(kafka_jars):
    """A broker, and the forwarder that it advertises as its second listener."""
    broker = ApacheKafka(listeners={"FORWARDED": "PLAINTEXT"})
    direct = broker.addresses["FORWARDED"]
    with Forwarder(lambda: int(direct.rpartition(":")[2])) as forwarder:
        advertised = broker.properties["advertised.listeners"]
        broker.properties["advertised.listeners"] = advertised.replace(direct, forwarder.address)
        with broker:
            yield broker, forwarder


@pytest.fixture
def rig(servers, redis_url, unique_name, tmp_path, monkeypatch):
    monkeypatch.setattr("streamgauge.worker.assignment_check.CHECK_SECONDS", 1.0)
    with closing(Rig(servers[0].address, redis_url, unique_name, tmp_path)) as rig:
        yield rig


def lose_next_assignment(rig, forwarder, worker):
    """Only a heartbeat's reply with an assignment has both the member's id and the topic's."""
    uuid = descriptions(rig.admin, [rig.topic])[rig.topic].topic_id
    topic_id = struct.pack(
        ">2q", uuid.get_most_significant_bits(), uuid.get_least_significant_bits()
    )
    (member,) = (m for m in describe_group(rig.pipeline).members if m.client_id == worker.name)
    lost = []

    def loses(reply):
        is_assignment = topic_id in reply and member.member_id.encode() in reply
        if lost or not is_assignment or worker.name.encode() in reply:
            return False
        lost.append(reply)
        return True

    forwarder.loses = loses
    return lost


def shares(workers):
    return sorted(len(worker.agents) for worker in workers)


@pytest.mark.parametrize("membership", [{}, {"group.instance.id": "third"}])
def test_a_partition_whose_assignment_was_lost_is_taken_all_the_same(
    rig, servers, caplog, membership
):
    rig.create(6, top=EXACTLY_ONCE, kafka=KAFKA_4).send(100)
    _, slow = rig.worker(), rig.worker()
    rig.step_until(lambda: shares(rig.workers) == [3, 3])
    forwarder = servers[1]
    forwarded = {"bootstrap.servers": forwarder.address}
    rig.configure(top=EXACTLY_ONCE, kafka=KAFKA_4 | forwarded | membership)
    # A member that has nothing yet asks for its whole assignment with every heartbeat.
    third = rig.worker()
    rig.workers.remove(slow)
    rig.step_until(lambda: third.agents)
    lost = lose_next_assignment(rig, forwarder, third)
    rig.workers.append(slow)

    rig.step_until(lambda: shares(rig.workers) == [2, 2, 2], timeout=40)
    assert lost and caplog.text.count(REJOINS) == 1
    assert "its client never heard that it was given" in caplog.text
    rig.send(100)
    rig.step_until_counted()
    assert rig.forwarded() == rig.errors_sent


def test_workers_that_have_their_partitions_or_none_stay_in_the_group(rig, caplog):
    rig.create(2, kafka=KAFKA_4)
    workers = [rig.worker() for _ in range(3)]
    rig.step_until(lambda: shares(workers) == [0, 1, 1])
    several_checks_later = time.monotonic() + 4
    rig.step_until(lambda: time.monotonic() > several_checks_later)
    assert REJOINS not in caplog.text
