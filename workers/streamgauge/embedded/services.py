"""Another `streamgauge` command as a child process, for those that run a whole pipeline."""

import os
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from streamgauge.embedded.child import Child
from streamgauge.errors import StreamgaugeError
from streamgauge.pipeline.settings import PipelineSettings

_STOP_SECONDS = 20.0
_READY_SECONDS = 60.0


class Service:
    """A `streamgauge <role>` process on the pipeline's servers. It logs to our standard error."""

    def __init__(self, role: str, pipeline: PipelineSettings, *arguments: str | Path) -> None:
        self.role = role
        self._url = ""
        # A URL may hold a password, and other users can read a command line.
        addresses = {
            "STREAMGAUGE_KAFKA": str(pipeline.kafka["bootstrap.servers"]),
            "STREAMGAUGE_REDIS": pipeline.redis.url or "",
        }
        # -P keeps the working directory's modules from shadowing ours.
        command = [sys.executable, "-P", "-m", "streamgauge", role, *map(str, arguments)]
        self._child = Child(
            command, {**os.environ, **addresses}, stdin=None, stdout=subprocess.PIPE
        )

    def require_running(self) -> None:
        if self._child.process.poll() is not None:
            raise self._ended()

    def require_unfailed(self) -> None:
        if self._child.process.poll():
            raise self._ended()

    def url(self) -> str:
        """Blocks until a service that was given --http listens."""
        output = self._child.process.stdout
        self._url = self._url or (output.readline().decode().strip() if output else "")
        if not self._url:
            raise self._ended()
        return self._url

    def await_ready(self) -> None:
        address = urlsplit(self.url()).netloc
        deadline = time.monotonic() + _READY_SECONDS
        while problem := _problem_at(address):
            self.require_running()
            if time.monotonic() > deadline:
                raise StreamgaugeError(f"the {self.role} did not get ready: {problem}")
            time.sleep(0.05)

    def finish(self) -> None:
        """Lets it do its last work. Raises StreamgaugeError if that fails."""
        self._child.stop(_STOP_SECONDS)
        if self._child.process.returncode:
            raise self._ended()

    def kill(self) -> None:
        self._child.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._child.stop(_STOP_SECONDS)

    def _ended(self) -> StreamgaugeError:
        status = self._child.process.wait()
        error = StreamgaugeError(f"`streamgauge {self.role}` ended with status {status}")
        error.exit_status = max(status, 1)
        return error


def _problem_at(address: str) -> str | None:
    connection = HTTPConnection(address, timeout=5)
    try:
        connection.request("GET", "/readyz")
        reply = connection.getresponse()
        return None if reply.status == 200 else reply.read().decode().strip()
    except OSError as error:
        return str(error)
    finally:
        connection.close()
