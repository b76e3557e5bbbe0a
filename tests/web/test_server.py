"""The HTTP server with only its probes and metrics, as a worker runs it."""

from streamgauge.pipeline.settings import InputSettings, PipelineSettings, RedisSettings
from streamgauge.telemetry.logs import Redactor
from streamgauge.telemetry.metrics import Metric
from streamgauge.web.address import Address
from streamgauge.web.middleware import Guard
from streamgauge.web.server import serve_http
from tests.rig.http_client import get

PIPELINE = PipelineSettings(
    name="p",
    input=InputSettings(topic="t"),
    redis=RedisSettings(url="redis://gauge:p%40ss-word@localhost/0"),
)


class Unready:
    def liveness_problems(self):
        return []

    def readiness_problems(self):
        return ["Redis refused p@ss-word"]

    def samples(self):
        return [Metric.RECORDS_READ_TOTAL.of(7, 'a"b', 0)]


def test_the_workers_server_tells_health_readiness_and_metrics():
    guard = Guard(Redactor(PIPELINE), "no such path")
    with serve_http(Address.parse("0"), PIPELINE.name, Unready(), guard, {}) as address:
        assert get(f"{address.url}/healthz") == (200, "ok\n")
        assert get(f"{address.url}/readyz") == (503, "Redis refused ***\n")
        assert get(f"{address.url}/")[0] == 404
        lines = get(f"{address.url}/metrics")[1].splitlines()
    assert 'streamgauge_ready{pipeline="p"} 0.0' in lines
    assert r'streamgauge_records_read_total{partition="0",pipeline="p",topic="a\"b"} 7.0' in lines
