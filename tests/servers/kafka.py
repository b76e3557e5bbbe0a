"""Apache Kafka as one KRaft node on loopback."""

import base64
import os
import shutil
import subprocess
import uuid
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import cache
from pathlib import Path

from confluent_kafka import Consumer, Producer
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from streamgauge.embedded.process import LOOPBACK, ServerProcess, free_port
from tests.servers.kafka_jars import KAFKA_VERSION, cached_directory, class_path, java_version

# One node, on which groups form at once, dead members are noticed soon and little is allocated.
QUICK_BROKER = {
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "2",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "2",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "500",
    "group.consumer.min.session.timeout.ms": "1000",
    "group.consumer.session.timeout.ms": "6000",
    "group.consumer.min.heartbeat.interval.ms": "100",
    "group.consumer.heartbeat.interval.ms": "500",
    "log.cleaner.dedupe.buffer.size": "8388608",
    "log.cleaner.backoff.ms": "1000",
    "log.index.size.max.bytes": "1048576",
}

_LEAN_JVM = (
    *("-Xms128m", "-Xmx1g", "-XX:MetaspaceSize=128m", "-XX:+UseSerialGC"),
    *("-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"),
)
_OPTIMISING_JVM = ("-Xms1g", "-Xmx1g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20")
_LOGGING = (
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)
_CLUSTER_ID = "c3RyZWFtZ2F1Z2UtdGVzdA"
_CLASSES, _BOOTSTRAP = "classes.jsa", "bootstrap.checkpoint"


def java_tool(main_class: str, *arguments: str) -> list[str]:
    """The command for one of Kafka's tools, such as its console consumer."""
    return ["java", *_LEAN_JVM, *_LOGGING, "-cp", class_path(), main_class, *arguments]


class ApacheKafka(ServerProcess):
    """Keeps its records through `kill`, `stop` and `restart`.

    `optimised` turns on the JVM's full compiler, for benchmarks. `properties` adds broker
    settings. `listeners` names further listeners with their security protocols; their addresses
    are in `addresses`. Raises UnavailableError without Java and Maven.
    """

    name = "Apache Kafka"
    start_timeout = 180.0

    def __init__(
        self,
        *,
        port: int | None = None,
        directory: Path | None = None,
        optimised: bool = False,
        properties: Mapping[str, str] | None = None,
        listeners: Mapping[str, str] | None = None,
    ) -> None:
        self._class_path = class_path()
        super().__init__(port=port, directory=directory)
        self.jvm_options = list(_OPTIMISING_JVM if optimised else _LEAN_JVM)
        self._log_start = 0
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self.address = f"{LOOPBACK}:{self.port}"
        self.addresses = {name: f"{LOOPBACK}:{free_port()}" for name in protocols}
        self.addresses["PLAINTEXT"] = self.address
        urls = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        self.properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAINTEXT",
            "listeners": urls,
            "advertised.listeners": urls,
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "log.dirs": str(self.directory / "data"),
            # A killed broker may register again only when its old session has run out.
            "broker.session.timeout.ms": "6000",
            "broker.heartbeat.interval.ms": "500",
            **QUICK_BROKER,
            **(properties or {}),
        }

    def extend_class_path(self, directory: Path) -> None:
        self._class_path += f"{os.pathsep}{directory}"

    def command(self) -> Sequence[str]:
        settings = self.directory / "server.properties"
        settings.write_text("".join(f"{key}={value}\n" for key, value in self.properties.items()))
        if not (self.directory / "data" / "meta.properties").exists():
            self._format(settings)
        self._log_start = self.log.stat().st_size if self.log.exists() else 0
        return [
            "java",
            *self.jvm_options,
            self._class_sharing(),
            f"-Djava.io.tmpdir={self.directory}",
            *_LOGGING,
            "-cp",
            self._class_path,
            "kafka.Kafka",
            str(settings),
        ]

    def is_ready(self) -> bool:
        return b"Kafka Server started" in self.log.read_bytes()[self._log_start :]

    def _format(self, settings: Path) -> None:
        """Writes what Kafka's storage tool does, without the start of a JVM."""
        data = self.directory / "data"
        data.mkdir(exist_ok=True)
        shutil.copy(_start_up_files() / _BOOTSTRAP, data)
        directory_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        (data / "meta.properties").write_text(
            f"version=1\ncluster.id={_CLUSTER_ID}\nnode.id={self.properties['node.id']}\n"
            f"directory.id={directory_id}\n"
        )

    def _class_sharing(self) -> str:
        return f"-XX:SharedArchiveFile={_start_up_files() / _CLASSES}"


class _RecordingKafka(ApacheKafka):
    """Formatted by Kafka's own tool. As it stops, the JVM archives the classes that it loaded."""

    def _format(self, settings: Path) -> None:
        arguments = ("format", "--cluster-id", _CLUSTER_ID, "--config", str(settings))
        done = subprocess.run(
            java_tool("kafka.tools.StorageTool", *arguments), capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"Kafka's storage tool failed: {done.stdout}{done.stderr}")

    def _class_sharing(self) -> str:
        return f"-XX:ArchiveClassesAtExit={self.directory / _CLASSES}"


@cache
def _start_up_files() -> Path:
    """What makes a start cheap: a formatted directory's records, and the classes ready parsed."""
    return cached_directory(f"kafka-{KAFKA_VERSION}", f"start-java-{java_version()}", _record_start)


def _record_start(files: Path) -> None:
    with _RecordingKafka() as kafka:
        _use_groups_and_transactions(kafka.address)
        kafka.stop()
        shutil.copy(kafka.directory / "data" / _BOOTSTRAP, files)
        # A JVM that cannot write an archive also starts without one.
        if (kafka.directory / _CLASSES).exists():
            shutil.copy(kafka.directory / _CLASSES, files)


def _use_groups_and_transactions(address: str) -> None:
    client: dict[str, str | int | float | bool] = {"bootstrap.servers": address, "log_level": 0}
    admin = AdminClient(client)
    admin.create_topics([NewTopic("first", 1, 1)])["first"].result()
    producer = Producer({**client, "transactional.id": "first"})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce("first", b"")
    producer.commit_transaction(60)
    group = {"group.id": "first", "auto.offset.reset": "earliest"}
    with closing(Consumer({**client, **group})) as consumer:
        consumer.subscribe(["first"])
        consumer.poll(60)
