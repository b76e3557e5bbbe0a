"""The jars of Apache Kafka and of its connectors, resolved by Maven once into the user's cache."""

import fcntl
import os
import re
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

KAFKA_VERSION = "4.1.1"

_ARTIFACTS = (
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    ("org.apache.kafka", "kafka-tools", KAFKA_VERSION),
    ("org.slf4j", "slf4j-simple", "1.7.36"),
)
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"


class UnavailableError(Exception):
    """This machine cannot run the server. The message says why."""


def class_path() -> str:
    """Kafka's own, with Kafka Connect. It blocks and raises as `jar_directory` does."""
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{artifact}</artifactId>"
        f"<version>{version}</version></dependency>"
        for group, artifact, version in _ARTIFACTS
    )
    pom = (
        "<project><modelVersion>4.0.0</modelVersion><groupId>streamgauge</groupId>"
        "<artifactId>kafka-jars</artifactId><version>1</version>"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
    jars = jar_directory(f"kafka-{KAFKA_VERSION}", pom).glob("*.jar")
    return os.pathsep.join(map(str, sorted(jars)))


def jar_directory(name: str, pom: str) -> Path:
    """Blocks while the jars are fetched, the first time for each name. Raises UnavailableError."""
    java_version()
    return cached_directory(name, "jars", lambda arriving: _resolve(arriving, pom))


def cached_directory(name: str, part: str, fill: Callable[[Path], None]) -> Path:
    """A directory that one process fills, the first time, while any others wait."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamgauge" / name
    if not (cache / part).is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (cache / part).is_dir():
                (cache / "arriving").mkdir(exist_ok=True)
                fill(cache / "arriving")
                (cache / "arriving").rename(cache / part)
    return cache / part


def java_version() -> str:
    """Such as 17.0.15. Raises UnavailableError."""
    if shutil.which("java") is None:
        raise UnavailableError("Java 17 or later is not installed")
    output = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "((\d+)[\w.]*)', output)
    if version is None or int(version[2]) < 17:
        raise UnavailableError("the installed Java is older than 17")
    return version[1]


def _resolve(jars: Path, pom: str) -> None:
    cache = jars.parent
    if shutil.which("mvn") is None:
        raise UnavailableError("Maven, which fetches the jars, is not installed")
    (cache / "pom.xml").write_text(pom)
    command = ["mvn", "--batch-mode", "--quiet", _COPY_JARS, f"-DoutputDirectory={jars.name}"]
    done = subprocess.run(command, cwd=cache, capture_output=True, text=True)
    if done.returncode:
        raise UnavailableError(
            f"Maven could not fetch the jars of {cache.name}: {done.stdout[:500]}"
        )
