"""What `keep` takes out of Redis, and what becomes of events that come after that."""

from streamgauge.client.tables import live_reader
from streamgauge.results.tables.options import RowOptions
from tests.rig.pieces import chunk_keys, leaked_keys, stored_refs
from tests.rig.tables import KEPT_FOR_10_HOURS, at, grouped, minutes


def losses(caplog):
    return [line.partition(",")[0] for line in caplog.messages if line.startswith("table t")]


def test_pieces_behind_keep_expire_and_events_for_them_are_counted_and_logged_once(rig, caplog):
    rig.create_table(KEPT_FOR_10_HOURS, partitions=1).add(minutes(0, 2400))
    rig.catch_up()
    made = stored_refs(rig)
    rig.start()
    rig.settle()
    kept = stored_refs(rig)
    assert rig.progress.horizon == at(2399 - 10 * 60)
    assert (len(made), kept) == (2, made[1:])
    assert all(rig.redis.ttl(key) == -1 for key in chunk_keys(rig, kept))
    assert all(rig.redis.ttl(key) != -1 for key in chunk_keys(rig, made[:1]))
    assert leaked_keys(rig) == []
    readable = live_reader(rig.view(), "t", RowOptions()).rows()
    assert [(row["row_key"], row["n"]) for row in readable] == grouped(minutes(1799, 2400))

    on_time, oldest_kept = grouped(rig.events), minutes(1799, 1800, each=1)
    rig.add(minutes(5, 6, each=2) + minutes(1798, 1799, each=1) + oldest_kept)
    rig.checkpoint_all()
    rig.settle()
    assert (rig.progress.lost, losses(caplog)) == (3, ["table t has lost 3 events"])

    rig.flush_redis()
    rig.replace_publisher()
    rig.settle()
    assert (rig.progress.lost, len(losses(caplog))) == (3, 1)

    rig.add(minutes(6, 7, each=2))
    rig.checkpoint_all()
    rig.replace_publisher()
    rig.settle()
    assert (rig.progress.lost, losses(caplog)[1:]) == (5, ["table t has lost 2 events"])
    assert rig.counts() == on_time + grouped(minutes(1799, 1800, each=2) + oldest_kept)
