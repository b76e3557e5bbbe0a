"""PostgreSQL from Debian's package, on loopback."""

import json
import os
import shutil
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from streamgauge.embedded.process import LOOPBACK, ServerProcess
from tests.servers.kafka_jars import UnavailableError

_NOBODY = 65534


class Postgres(ServerProcess):
    """A server with one user and one database. Raises UnavailableError if it is not installed."""

    name = "PostgreSQL"
    start_timeout = 60.0

    def __init__(self, user: str, password: str, database: str) -> None:
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        if not found:
            raise UnavailableError("Debian's package postgresql is not installed")
        super().__init__()
        self._bin = found[-1].parent
        self._user, self._password, self._database = user, password, database
        self.address = f"{LOOPBACK}:{self.port}"

    def command(self) -> Sequence[str]:
        owner = []
        if os.getuid() == 0:
            # It refuses to run as root.
            shutil.chown(self.directory, _NOBODY, _NOBODY)
            owner = ["setpriv", f"--reuid={_NOBODY}", f"--regid={_NOBODY}", "--clear-groups"]
        server = [*owner, f"{self._bin}/postgres"]
        if not (self.directory / "data").exists():
            (self.directory / "password").write_text(self._password)
            login = (f"--username={self._user}", "--pwfile=password", "--auth=scram-sha-256")
            options = ("--encoding=UTF8", "--no-locale", "--no-sync", *login)
            self._run([*owner, f"{self._bin}/initdb", *options, "data"])
            creation = f'CREATE DATABASE "{self._database}"'
            self._run([*server, "--single", "-F", "-D", "data", "postgres"], creation)
        listening = ("-h", LOOPBACK, "-p", str(self.port), "-k", "")
        return [*server, "-F", "-D", "data", "-B", "16MB", *listening]

    def is_ready(self) -> bool:
        return b"ready to accept connections" in self.log.read_bytes()

    def close(self) -> None:
        """Its sessions are not in its process group, and it holds shared memory."""
        if self._server is not None:
            self._server.process.send_signal(signal.SIGINT)
        self.stop()
        super().close()

    def psql(self, command: str, stdin: str = "") -> str:
        url = f"postgresql://{self._user}:{self._password}@{self.address}/{self._database}"
        options = ("--no-psqlrc", "--no-align", "--tuples-only", "--command", command)
        return self._run([f"{self._bin}/psql", *options, f"{url}?client_encoding=UTF8"], stdin)

    def rows(self, query: str) -> list[dict[str, Any]]:
        return json.loads(self.psql(f"SELECT coalesce(json_agg(found), '[]') FROM ({query}) found"))

    def _run(self, command: Sequence[str], stdin: str = "") -> str:
        done = subprocess.run(
            command, input=stdin, cwd=self.directory, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout
