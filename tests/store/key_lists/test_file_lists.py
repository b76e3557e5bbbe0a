"""Key lists that are built from files, without Redis."""

import tracemalloc

import numpy as np
import pytest

from streamgauge.engine.partition import PartitionState
from streamgauge.errors import UsageError
from streamgauge.pipeline.settings import AllowSettings
from streamgauge.store.key_lists.file_list import FileListLoader
from streamgauge.store.key_lists.keys import Keys, build_list
from tests.engine.filters.driving import passing, pipeline_with, state_from_files

ALLOW = 'kind = "allow"\n'


def test_partitions_share_one_reading_of_the_file(tmp_path):
    pipeline = pipeline_with(tmp_path, ALLOW, ["a"])
    loader, first, second = (
        FileListLoader(pipeline),
        PartitionState(pipeline),
        PartitionState(pipeline),
    )
    loader.attach(first)
    (tmp_path / "keys.txt").unlink()
    loader.attach(second)
    assert passing(second, "ab") == ["a"]


def test_without_servers_a_list_needs_its_file(tmp_path):
    with pytest.raises(UsageError, match="only in Redis: set `keys`"):
        state_from_files(pipeline_with(tmp_path, ALLOW))
    with pytest.raises(UsageError, match=r"absent\.txt"):
        state_from_files(pipeline_with(tmp_path, ALLOW + 'keys = "absent.txt"'))


def test_building_keeps_a_long_list_out_of_memory():
    rng = np.random.default_rng(1)
    batches = (Keys([], rng.integers(2**64, size=(50_000, 2), dtype=np.uint64)) for _ in range(60))
    tracemalloc.start()
    try:
        built = build_list(
            AllowSettings(name="f", field="id", false_positive_rate=0.5), 9001, batches
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert built.content.false_positive_rate == pytest.approx(0.5, rel=0.01)
    assert peak < 16 * built.keys / 3
