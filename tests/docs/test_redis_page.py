"""The manual's steps for backing up and restoring Redis."""

import re
import shutil
from contextlib import closing

import pytest

from streamgauge.embedded.process import LOOPBACK
from streamgauge.errors import StreamgaugeError
from tests.docs.pages import ROOT, commands, fences
from tests.rig.workers import Rig


def run_section(heading, programs):
    page = (ROOT / "docs/redis.md").read_text()
    section = re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", page, re.M | re.S)[1]
    (fence,) = fences(section)
    for command, _ in commands(fence.text):
        program = programs.spawn(["bash", "-c", command])
        assert program.wait() == 0, str(program)


def test_a_backup_gives_exact_counts_that_the_log_no_longer_can(
    apache_kafka, own_redis, streamgauge, tmp_path, unique_name, lacking
):
    if shutil.which("redis-cli") is None:
        lacking("needs redis-cli")
    streamgauge.env |= {
        "REDIS_HOST": LOOPBACK,
        "REDIS_PORT": str(own_redis.port),
        "REDIS_DIR": str(own_redis.directory),
    }
    with closing(Rig(apache_kafka.address, own_redis.url, unique_name, tmp_path)) as rig:
        rig.create(partitions=2).redis.config_set("repl-diskless-sync-delay", 0)
        rig.send(1000)
        worker = rig.worker()
        rig.step_until_counted()
        run_section("Backing up", streamgauge)
        rig.send(1000)
        rig.step_until_counted()
        rig.retire(worker)

        for partition in range(2):
            rig.trim(partition, 400)
        rig.redis.flushall()
        with pytest.raises(StreamgaugeError, match="400 records are gone"):
            rig.catch_up()

        own_redis.stop()
        run_section("Restoring", streamgauge)
        own_redis.start()
        assert rig.estimate("events") == 1000
        rig.send(1000)
        rig.catch_up()
        own_redis.restart()
        assert (rig.estimate("events"), rig.estimate("users")) == (3000, 50)
        assert (rig.forwarded(), rig.warning_codes()) == (rig.errors_sent, set())
