"""The publisher's probes while a server is unavailable."""

from contextlib import closing

from streamgauge.embedded.servers import TANSU_CLIENT_SETTINGS, Tansu
from streamgauge.store.stalls import StallStore
from streamgauge.web.address import Address
from streamgauge.web.api import serve_api
from tests.rig.http_client import HttpClient, get, get_json
from tests.rig.publishers import PublishingRig


def test_readiness_follows_redis_and_kafka_and_the_publisher_outlives_their_absence(
    own_redis, unique_name, tmp_path, streamgauge, wait_until
):
    with (
        Tansu() as tansu,
        closing(PublishingRig(tansu.address, own_redis.url, unique_name, tmp_path)) as rig,
    ):
        rig.create(body='[queries.q]\nkind = "count"', kafka=TANSU_CLIENT_SETTINGS)
        client = HttpClient(streamgauge.start("publisher", rig.path, "--http", "0"))

        def ready():
            return client.request("/readyz")[0] == 200

        for server, name in [(own_redis, "Redis"), (tansu, "Kafka")]:
            wait_until(ready)
            server.stop()
            wait_until(lambda name=name: name in client.request("/readyz")[2])
            assert (ready(), client.request("/healthz")[0]) == (False, 200)
            server.start()
        wait_until(ready)
        assert client.program.stop() == 0
        assert "Traceback" not in client.program.stderr


def test_readiness_fails_and_the_log_says_why_while_apache_kafka_is_down(
    own_kafka, redis_url, unique_name, tmp_path, streamgauge, wait_until
):
    with closing(PublishingRig(own_kafka.address, redis_url, unique_name, tmp_path)) as rig:
        rig.create(1)
        started = [streamgauge.start("publisher", rig.path, "--http", "0") for _ in range(2)]
        clients = list(map(HttpClient, started))
        wait_until(lambda: all(one.request("/readyz")[0] == 200 for one in clients))
        own_kafka.kill()
        for client in clients:
            client.program.wait_for("stalled: ")
            status, _, cause = client.request("/readyz")
            assert (status, "Kafka did not answer" in cause) == (503, True)
        stalls = StallStore(rig.redis, rig.name)
        wait_until(lambda: [one.service for one in stalls.read()] == ["publisher"] * 2)


def test_results_are_refused_until_a_round_has_read_them(rig_with_own_redis, own_redis):
    rig = rig_with_own_redis.create(1)
    rig.send(10)
    rig.catch_up()
    publisher = rig.publisher()
    with serve_api(Address("127.0.0.1", 0), publisher, None) as bound:
        paths = [f"{bound.url}/v1/{one}" for one in ("queries/events", "alerts", "status")]
        assert [get(path)[0] for path in paths] == [503, 503, 200]
        own_redis.kill()
        rig.publish()
        assert [get(path)[0] for path in paths] == [503, 503, 200]
        own_redis.start()
        rig.run_until(lambda: publisher.has_results)
        assert get_json(paths[0])["snapshots"][0]["estimate"] == 10
