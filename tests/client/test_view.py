from itertools import count
from types import SimpleNamespace

from streamgauge.client.view import PipelineView
from streamgauge.wall_clock import wall_clock
from tests.rig.workers import view_of
from tests.store.checkpoints.writing import CheckpointWriter, visits


def test_a_view_forgets_its_watermark_when_redis_has_less_than_before(redis_client, unique_name):
    writer = CheckpointWriter(redis_client, unique_name)
    writer.commit(visits(range(10)))
    view = view_of(writer.pipeline, redis_client)
    assert view.results.watermark.reading.time is not None
    redis_client.delete(writer.checkpoints.head_key(writer.tp))
    view.refresh(wall_clock())
    assert view.results.watermark.reading.time is None


def test_checkpoints_count_as_seen_when_a_slow_read_of_them_has_ended(
    redis_client, unique_name, monkeypatch
):
    writer = CheckpointWriter(redis_client, unique_name)
    writer.commit(visits([1]))
    view = PipelineView(writer.pipeline, redis_client)
    five_seconds_a_look = SimpleNamespace(monotonic=count(0, 5).__next__)
    monkeypatch.setattr("streamgauge.client.view.time", five_seconds_a_look)
    view.refresh(writer.checkpoints.heads([writer.tp])[0].heartbeat().at)
    assert view.results.completeness.silences == {writer.tp: 5000}
