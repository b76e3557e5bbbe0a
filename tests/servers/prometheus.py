"""A Prometheus on loopback, which scrapes several times a second."""

import json
from contextlib import suppress
from urllib.parse import urlencode

from streamgauge.embedded.process import LOOPBACK, free_port
from tests.rig.http_client import get, get_json
from tests.servers.waiting import wait_until


class Prometheus:
    """It ends with the `Programs` that start it."""

    def __init__(self, programs, scrape_configs):
        config, address = programs.directory / "prometheus.yaml", f"{LOOPBACK}:{free_port()}"
        often = {"global": {"scrape_interval": "500ms"}}
        config.write_text(json.dumps({**often, "scrape_configs": scrape_configs}))
        options = {"config.file": config, "web.listen-address": address, "storage.tsdb.path": "db"}
        self._program = programs.spawn(["prometheus", *(f"--{k}={v}" for k, v in options.items())])
        self._url = f"http://{address}"
        wait_until(self._ready, what="Prometheus")

    def _ready(self):
        assert self._program.returncode is None, str(self._program)
        with suppress(OSError):
            return get(f"{self._url}/-/ready")[0] == 200

    def ask(self, path, parameters):
        return get_json(f"{self._url}/api/v1/{path}?{urlencode(parameters)}")["data"]

    def query(self, expression):
        """Each series' labels and present value."""
        found = self.ask("query", {"query": expression})["result"]
        return [(one["metric"], float(one["value"][1])) for one in found]
