"""Filters that are too large for their process."""

import subprocess
import sys

import pytest

from streamgauge import memory
from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.errors import StreamgaugeError
from tests.engine.filters.driving import passing, pipeline_with, state_from_files, write_pipeline


@pytest.mark.parametrize(
    ("settings", "keys", "size"),
    [('kind = "first_seen"', None, "9.21 GiB"), ('kind = "deny"', "a", "8.37 GiB")],
)
def test_five_billion_keys_in_4_gb_are_one_line_with_the_size(tmp_path, settings, keys, size):
    pipeline = write_pipeline(tmp_path, f"{settings}\ncapacity = 5e9", keys)
    (events := tmp_path / "events.jsonl").write_text('{"id": 1}\n')
    limited = ["sh", "-c", 'ulimit -v 4000000 && OPENBLAS_NUM_THREADS=1 exec "$@"', "sh"]
    call = [*limited, sys.executable, "-m", "streamgauge", "scan", pipeline, events]
    done = subprocess.run(call, capture_output=True, text=True, check=False, timeout=120)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert f"the filter f needs {size} of memory" in line


def test_a_containers_limit_counts_all_partitions_that_are_still_held(tmp_path, monkeypatch):
    (meminfo := tmp_path / "meminfo").write_text("MemTotal:  9000000 kB\nSwapTotal:  0 kB\n")
    (limit := tmp_path / "memory.max").write_text(f"{50 * 2**20}\n")
    monkeypatch.setattr(memory, "_MEMINFO", meminfo)
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "absent", limit])
    monkeypatch.setattr(memory, "_claimed", type(memory._claimed)())
    settings = f'kind = "first_seen"\ncapacity = 9\nhashes = 2\nbits = {3 * 20 * 2**23}'
    pipeline = pipeline_with(tmp_path, settings)
    states = [PartitionState(pipeline, Stage.SINGLE, 3) for _ in range(3)]
    assert passing(states[0], "aa") == passing(states[1], "aa") == ["a"]
    with pytest.raises(StreamgaugeError, match=r"60 MiB of memory \(20 MiB for each of 3 "):
        passing(states[2], "a")
    del states[0]
    assert passing(states[1], "b") == ["b"]
    limit.write_text("max\n")
    assert passing(state_from_files(pipeline), "a") == ["a"]
