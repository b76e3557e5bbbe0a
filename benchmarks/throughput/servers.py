"""The broker, the store and the schema registry."""

import fcntl
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from confluent_kafka.admin import AdminClient

from benchmarks.throughput.installing import CACHE
from benchmarks.throughput.schemas import register
from streamgauge.embedded.servers import Valkey
from tests.events.registry_server import RegistryServer
from tests.servers.kafka import ApacheKafka

_KEPT = CACHE / "servers.json"


class Servers(msgspec.Struct, frozen=True):
    kafka: str
    redis: str
    registry: str


@contextmanager
def running_servers() -> Iterator[Servers]:
    """Those that `keep_servers` holds, or else new ones."""
    if kept := _kept_servers():
        yield kept
        return
    with new_store() as valkey, ApacheKafka(optimised=True) as kafka, RegistryServer() as registry:
        register(registry)
        yield Servers(kafka.address, valkey.url, registry.url)


def keep_servers() -> None:
    """Holds the servers, and so their topics, for other invocations until interrupted."""
    if _kept_servers():
        raise SystemExit("another process already keeps the servers")
    CACHE.mkdir(parents=True, exist_ok=True)
    with running_servers() as servers, _KEPT.open("wb", buffering=0) as file:
        file.write(msgspec.json.encode(servers))
        fcntl.flock(file, fcntl.LOCK_EX)
        print(f"process {os.getpid()} keeps {servers.kafka} and {servers.redis}", flush=True)
        signal.pause()


def new_store() -> Valkey:
    return Valkey(durable=True, config={"appendfsync": "everysec"})


def new_admin(kafka: str) -> AdminClient:
    return AdminClient({"bootstrap.servers": kafka, "log_level": 3})


def _kept_servers() -> Servers | None:
    """The file counts only while its writer lives and holds the lock."""
    try:
        with _KEPT.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return msgspec.json.decode(_KEPT.read_bytes(), type=Servers)
    except FileNotFoundError:
        pass
    return None
