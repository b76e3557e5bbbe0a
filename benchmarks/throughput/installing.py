"""Installs each peer apart from Streamgauge, once, under .cache/bench."""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from benchmarks.report import ROOT

CACHE = ROOT / ".cache" / "bench"
_JAVA = Path(__file__).parent / "peers" / "java"
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_SKETCHING = ("datasketches==5.2.0", f"msgspec=={version('msgspec')}", "rbloom==1.5.4")
_JVM = (
    # Serial is the cheapest collector in CPU time.
    "-XX:+UseSerialGC",
    # A compiler thread that ended could no longer be left out of the CPU time.
    "-XX:-UseDynamicNumberOfCompilerThreads",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
)


def python_peer(environment: str, module: str, *requirements: str) -> list[str]:
    """The command that runs a module of `peers` in an environment with these packages."""
    packages = [*_SKETCHING, *requirements]

    def install(home: Path) -> None:
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin" / "pip", "install", "--quiet", *packages], check=True)

    home = _installed(environment, " ".join([sys.version, *packages]), install)
    return [str(home / "bin" / "python"), "-m", f"benchmarks.throughput.peers.{module}"]


def java_peer(name: str, heap: str) -> list[str]:
    """The command that runs the sources of this folder of `peers/java`, and the shared ones."""
    pom, files = (
        _JAVA / name / "pom.xml",
        sorted([*_JAVA.glob(f"{name}/*"), *_JAVA.glob("shared/*")]),
    )
    sources = [path for path in files if path.suffix == ".java"]

    def install(home: Path) -> None:
        maven = ["mvn", "--batch-mode", "--quiet", "--file", str(pom)]
        subprocess.run([*maven, _COPY_JARS, f"-DoutputDirectory={home}"], check=True, stdout=2)
        subprocess.run(["javac", "-cp", home / "*", "-d", home, *sources], check=True)

    home = _installed(name, "".join(path.read_text() for path in files), install)
    return ["java", f"-Xmx{heap}", *_JVM, "-cp", f"{home}{os.pathsep}{home / '*'}", "peer.Peer"]


def _installed(name: str, recipe: str, install: Callable[[Path], None]) -> Path:
    home, digest = CACHE / name, hashlib.sha256(recipe.encode()).hexdigest()
    stamp = home / "installed"
    if not stamp.exists() or stamp.read_text() != digest:
        print(f"installing {name}", file=sys.stderr)
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir(parents=True)
        install(home)
        stamp.write_text(digest)
    return home
