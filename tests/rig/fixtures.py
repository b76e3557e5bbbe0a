"""The rigs as fixtures, for the tests of any package."""

from contextlib import closing

import pytest

from streamgauge.embedded.servers import Tansu
from tests.rig.publishers import PublishingRig
from tests.rig.served import serving
from tests.rig.tables import MovableTime, TableRig
from tests.servers.kafka_jars import UnavailableError
from tests.servers.secured import Certificates, TlsRedis


@pytest.fixture
def rig(apache_kafka, redis_url, unique_name, tmp_path):
    with closing(PublishingRig(apache_kafka.address, redis_url, unique_name, tmp_path)) as rig:
        yield rig


@pytest.fixture
def new_table_rig(unique_name, tmp_path, monkeypatch):
    """Call with the addresses of Kafka and Redis. The rig must be closed."""
    clock = MovableTime()
    monkeypatch.setattr("streamgauge.wall_clock.time", clock)
    monkeypatch.setattr("streamgauge.worker.commit._AUDIT_SECONDS", 0.5)
    return lambda kafka, redis: TableRig(clock, kafka, redis, unique_name, tmp_path)


@pytest.fixture
def table_rig(new_table_rig, apache_kafka, redis_url):
    with closing(new_table_rig(apache_kafka.address, redis_url)) as rig:
        yield rig


@pytest.fixture
def rig_with_own_redis(apache_kafka, own_redis, unique_name, tmp_path):
    with closing(PublishingRig(apache_kafka.address, own_redis.url, unique_name, tmp_path)) as rig:
        yield rig


@pytest.fixture
def rig_with_embedded_broker(redis_url, unique_name, tmp_path):
    """Its pipeline needs `kafka=TANSU_CLIENT_SETTINGS`."""
    with (
        Tansu() as tansu,
        closing(PublishingRig(tansu.address, redis_url, unique_name, tmp_path)) as rig,
    ):
        yield rig


@pytest.fixture(scope="session")
def served(kafka, redis_url, new_name, tmp_path_factory):
    """For tests that only read."""
    with serving(kafka, redis_url, new_name(), tmp_path_factory.mktemp("served")) as client:
        yield client


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def tls_redis(certificates, lacking):
    try:
        server = TlsRedis(certificates)
    except UnavailableError as error:
        lacking(f"needs a Redis built with TLS: {error}")
    with server:
        yield server
