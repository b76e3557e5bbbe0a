import json
from contextlib import closing

import pytest
import redis

from streamgauge.store.connection import connect
from tests.rig.piece_life import write_expire_and_rebuild_pieces
from tests.rig.secured import await_count, pipeline_for_servers, write_pipeline
from tests.rig.tables import ALERTING, KEPT_FOR_10_HOURS
from tests.servers.secured import redis_cluster


def test_both_services_run_on_a_redis_cluster(apache_kafka, streamgauge, tmp_path, unique_name):
    with redis_cluster() as nodes:
        write_pipeline(tmp_path, unique_name, apache_kafka.settings, nodes[0].url)
        streamgauge.run("load", "p.toml", "events.jsonl", "--partitions", 8)
        services = [streamgauge.start(service, "p.toml") for service in ("worker", "publisher")]
        await_count(apache_kafka.address, unique_name, 800, services)
        assert [service.stop() for service in services] == [0, 0]
        stores = [redis.Redis.from_url(node.url) for node in nodes]
        assert sum(store.dbsize() > 0 for store in stores) > 1

        streamgauge.run("load", "p.toml", "events.jsonl")
        streamgauge.run("worker", "p.toml", "--until-caught-up", "--redis", nodes[1].url)
        answer = streamgauge.run("query", "p.toml", "events", "--json", "--redis", nodes[2].url)
        assert json.loads(answer.stdout)["estimate"] == 1600

        streamgauge.run("reset", "p.toml", "--yes")
        assert [key for store in stores for key in store.scan_iter("*:checkpoint*")] == []


def test_pieces_are_written_expired_and_rebuilt_on_a_redis_cluster(apache_kafka, new_table_rig):
    with (
        redis_cluster() as nodes,
        closing(new_table_rig(apache_kafka.address, nodes[0].url)) as rig,
    ):
        rig.create_table(KEPT_FOR_10_HOURS, ALERTING, partitions=1)
        write_expire_and_rebuild_pieces(rig)


def test_a_cluster_that_is_gone_raises_what_one_server_would():
    with redis_cluster() as nodes:
        client = connect(pipeline_for_servers(redis=nodes[0].url))
        assert all(client.set(f"key{number}", number) for number in range(20))
        for node in nodes:
            node.kill()
        with pytest.raises(redis.RedisError):
            client.get("key1")
        with pytest.raises(redis.RedisError):
            client.pipeline(transaction=False).get("key1").execute()
