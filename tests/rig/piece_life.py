"""Everything that the services do with pieces, for servers that might not allow it."""

from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.store.connection import connect
from tests.rig.pieces import chunk_keys, stored_refs
from tests.rig.tables import grouped, minutes, row_key


def write_expire_and_rebuild_pieces(rig):
    """The pipeline has one partition, and a table that is KEPT_FOR_10_HOURS and ALERTING."""
    rig.redis.close()
    rig.redis = connect(rig.pipeline)
    rig.checkpoints = CheckpointStore(rig.redis, rig.name)
    rig.add(minutes(0, 1, each=1) + minutes(0, 2400))
    rig.start()
    rig.count_all()
    (kept,) = stored_refs(rig)
    assert kept.number == 2

    rig.redis.setrange(*chunk_keys(rig, [kept]), 100, b"\0\0\0\0")
    rig.add(minutes(2000, 2001, each=1))
    publisher = rig.replace_publisher()
    rig.run_until(lambda: publisher.rows_sent["t"])
    (rebuilt,) = stored_refs(rig)
    assert (rebuilt.id != kept.id, rebuilt.checksum) == (True, kept.checksum)
    assert rig.counts() == [*grouped(rig.events[:-1])[:-4], (row_key(2000), 3)]
    assert len(rig.alerts()) == 2
