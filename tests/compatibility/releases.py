"""The folders of tests/fixtures/releases/: what each release stored, answered and offered."""

import io
import json
import lzma
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "fixtures" / "releases"
IN_ORDER = "in_order.json.xz"


@dataclass(frozen=True)
class Release:
    """One release's files. They include the questions, so a new scenario leaves them valid."""

    folder: Path

    @property
    def pipelines(self):
        """The folder of the pipeline files, with the key and event files that go with them."""
        return self.folder / "pipelines"

    @property
    def exports(self):
        return self.folder / "exports"

    @property
    def kafka_archive(self):
        return self.folder / "kafka.tar.xz"

    def read(self, name):
        data = (self.folder / name).read_bytes()
        return json.loads(lzma.decompress(data) if name.endswith(".xz") else data)

    def by_pipeline(self, name):
        """The plans, or what came of them. `in_order` says why some are replaced."""
        replaced = self.read(IN_ORDER)[name] if (self.folder / IN_ORDER).exists() else {}
        return self.read(name) | replaced

    def check_out(self, folder):
        """Returns the variables under which commands run its code. Raises CalledProcessError."""
        command = ["git", "archive", self.folder.name, "workers"]
        archive = subprocess.run(command, cwd=FOLDER.parents[2], capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
        return {"PYTHONPATH": str(folder / "workers"), "STREAMGAUGE_NATIVE": "0"}

    def write(self, name, value):
        data = (json.dumps(value, indent=1, ensure_ascii=False) + "\n").encode()
        compressed = name.endswith(".xz")
        (self.folder / name).write_bytes(lzma.compress(data) if compressed else data)


RELEASES = [Release(folder) for folder in sorted(FOLDER.glob("*/"))]
FIRST_RELEASE = Release(FOLDER / "4b1eb0b")
