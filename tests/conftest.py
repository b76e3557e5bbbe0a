"""Servers, names, data and processes for every test."""

import os
import signal
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
import redis

from streamgauge import compiled
from streamgauge.embedded.servers import Valkey
from streamgauge.kafka import client_errors
from tests.servers import waiting
from tests.servers.choice import best_redis
from tests.servers.kafka import ApacheKafka
from tests.servers.kafka_jars import UnavailableError, class_path
from tests.servers.programs import Programs
from tests.servers.sharing import BrokerHost, ask_for_broker

pytest_plugins = ["tests.rig.fixtures", "tests.events.fixtures"]

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
_HOST = pytest.StashKey[BrokerHost]()
_SERVER_FIXTURES = {"kafka", "kafka_jars", "redis_url", "own_redis", "lacking"}
"""Every other fixture for a server or a system tool rests on one of these."""


def pytest_configure(config):
    config.addinivalue_line("markers", "server: uses the fixture of a server or a system tool")
    # A shell's background job ignores Ctrl-C, and so would every program that a test starts.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)
    if not hasattr(config, "workerinput"):
        config.stash[_HOST] = BrokerHost()
        config.add_cleanup(config.stash[_HOST].close)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _SERVER_FIXTURES.intersection(item.fixturenames):
            item.add_marker("server")


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["broker_host"] = str(node.config.stash[_HOST].directory)


def pytest_terminal_summary(terminalreporter, config):
    host = config.stash.get(_HOST, None)
    if host and (broker := host.broker):
        which = (
            f"embedded, as {broker.fallback_reason}" if broker.fallback_reason else "Apache Kafka"
        )
        terminalreporter.write_line(f"broker: {which}")


def _lacking(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI skips nothing: {reason}", pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def lacking():
    """Call with a reason when a server or tool is missing: a skip, and in CI a failure."""
    return _lacking


@pytest.fixture(autouse=True)
def _no_earlier_client_error():
    """Health checks quote the process's last one, which may be another test's."""
    client_errors._last.entry = client_errors._LastError.entry


@pytest.fixture(scope="session")
def core(lacking):
    """For a test of the compiled core. `with core(False):` runs its Python twins instead."""
    if not compiled.in_use:
        lacking(f"needs the compiled core, and has the {compiled.DESCRIPTION}")
    return _using_core


@pytest.fixture(params=["python", pytest.param("compiled", marks=pytest.mark.server)])
def either_core(request):
    """Runs a test with the Python twins, and again with the compiled core."""
    if request.param == "compiled":
        request.getfixturevalue("core")
    with _using_core(request.param == "compiled"):
        yield


@contextmanager
def _using_core(in_use):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "in_use", in_use)
        yield


@pytest.fixture(scope="session")
def kafka(request):
    """The shared broker: Apache Kafka where that can run, else the embedded one."""
    config = request.config
    if hasattr(config, "workerinput"):
        broker = ask_for_broker(Path(config.workerinput["broker_host"]))
    else:
        broker = ask_for_broker(config.stash[_HOST].directory)
    if broker.fallback_reason and os.environ.get("CI") == "true":
        _lacking(f"needs Apache Kafka: {broker.fallback_reason}")
    return broker


@pytest.fixture(scope="session")
def apache_kafka(kafka):
    """The shared broker, for claims about faults, transactions and growth."""
    if kafka.fallback_reason:
        _lacking(f"needs Apache Kafka: {kafka.fallback_reason}")
    return kafka


@pytest.fixture(scope="session")
def kafka_jars():
    """For tests that start an ApacheKafka of their own, or one of Kafka's tools."""
    try:
        return class_path()
    except UnavailableError as error:
        _lacking(f"needs Apache Kafka's jars: {error}")


@pytest.fixture
def own_kafka(kafka_jars):
    """A broker to stop, kill and restart. It takes seconds to start."""
    with ApacheKafka() as server:
        yield server


@pytest.fixture(scope="session")
def redis_url():
    """A shared Redis: keep to keys of a unique name."""
    with best_redis() as url:
        yield url


@pytest.fixture
def redis_client(redis_url):
    """A client of the shared Redis."""
    with redis.Redis.from_url(redis_url) as client:
        yield client


@pytest.fixture
def own_redis():
    """A durable store to flush, configure, stop, kill and restart."""
    with Valkey(durable=True) as server:
        yield server


@pytest.fixture(scope="session")
def new_name():
    """Makes names for pipelines, topics and groups that no other test or run uses."""
    return lambda prefix="t": f"{prefix}-{uuid.uuid4().hex[:10]}"


@pytest.fixture
def unique_name(new_name):
    """One such name."""
    return new_name()


@pytest.fixture(scope="session")
def shared_data():
    """Gives the path of a real event file in ../shared/data, or skips."""

    def find(name):
        if not (SHARED_DATA / name).exists():
            pytest.skip(f"needs ../shared/data/{name}, which is not part of the repository")
        return SHARED_DATA / name

    return find


@pytest.fixture(scope="session")
def wait_until():
    """Waits for a condition, with a deadline. Tests use it instead of sleeping."""
    return waiting.wait_until


@pytest.fixture
def streamgauge(tmp_path):
    """Runs commands in tmp_path. What they printed is shown if the test fails."""
    with Programs(tmp_path) as programs:
        yield programs
    for program in programs.started:
        print(program)


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time of day, and xdist needs the same ids in every process."""
    return argname if isinstance(val, bytes) else None
