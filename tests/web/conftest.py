from contextlib import closing
from threading import Event

import pytest

from tests.rig.publishers import PublishingRig
from tests.web import stepped


@pytest.fixture(scope="session")
def tables(kafka, redis_url, new_name, tmp_path_factory):
    """For tests that only read. Its last minute is open, and `recent` has lost one event."""
    directory = tmp_path_factory.mktemp("tables")
    with closing(PublishingRig(kafka.address, redis_url, new_name(), directory)) as rig:
        # Each run of a worker ends before its partition counts as quiet, and none turns stale.
        rig.create(1, body=stepped.TABLES, input=stepped.TIMED, interval="10m")
        with stepped.publishing(rig) as client:
            follower = client.publisher.view.follower
            rig.send_values(stepped.EVENTS[1:])
            rig.catch_up()
            stepped.run_until_closed(rig, stepped.MINUTES - 1)
            rig.send_values(stepped.EVENTS[:1])
            rig.catch_up()
            rig.run_until(lambda: follower.progress["recent"].lost)
            client.rig = rig
            yield client


@pytest.fixture
def held_roll_up(tables, monkeypatch):
    """Stops the first read at its first piece until `released`. `steps` has all of its pauses."""
    begun, released, steps = Event(), Event(), []

    def give_way():
        steps.append(None)
        if not begun.is_set():
            begun.set()
            released.wait(90)

    monkeypatch.setattr(tables.publisher.view, "give_way", give_way)
    yield begun, released, steps
    released.set()
