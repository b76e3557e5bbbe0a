"""A table's rows when Redis loses some or all of its pieces, or the log its records."""

import pytest

from tests.rig.pieces import chunk_keys, index_key, leaked_keys, stored_refs
from tests.rig.tables import BY_SITE, KEPT_FOR_10_HOURS, at, grouped, minutes, row_key


def numbers(rig):
    return [ref.number for ref in stored_refs(rig)]


def test_no_row_is_repeated_or_missed_after_redis_is_rolled_back_and_flushed(rig):
    rig.create_table(KEPT_FOR_10_HOURS, partitions=1).add(minutes(0, 2400))
    rig.start()
    rig.count_all()
    roll_back = rig.back_up_redis()
    assert numbers(rig) == [2]
    rig.add(minutes(2400, 3400))
    rig.count_all()
    assert numbers(rig) == [3]

    for minute, lose in ((3400, roll_back), (3410, rig.flush_redis)):
        lose()
        rig.add(minutes(minute, minute + 10))
        rig.count_all()
        rig.run_until(lambda: numbers(rig) == [3])
        assert rig.counts() == grouped(minutes(0, minute + 8))
    rig.add(minutes(3100, 3101, each=1))
    rig.count_all()
    assert rig.counts() == [*grouped(minutes(0, 3418)), (row_key(3100), 3)]
    assert (rig.progress.lost, leaked_keys(rig)) == (0, [])


def test_pieces_that_a_rollback_brings_back_expire_again(rig):
    rig.create_table(KEPT_FOR_10_HOURS, partitions=1).add(minutes(0, 2400))
    rig.catch_up()
    roll_back = rig.back_up_redis()
    rig.start()
    rig.count_all()
    rig.run_on()
    assert numbers(rig) == [2]
    roll_back()
    assert numbers(rig) == [1, 2]
    rig.run_until(lambda: numbers(rig) == [2])
    assert rig.counts() == grouped(minutes(0, 2398))


def evict_piece(rig, ref):
    rig.redis.delete(*chunk_keys(rig, [ref]))


def corrupt_piece(rig, ref):
    rig.redis.setrange(*chunk_keys(rig, [ref]), 100, b"\0\0\0\0")


def lose_index(rig, _):
    rig.redis.delete(index_key(rig))


def corrupt_index_entry(rig, ref):
    """It would be a piece of another table."""
    (member,) = rig.redis.zrangebyscore(index_key(rig), ref.number, ref.number)
    rig.redis.zrem(index_key(rig), member)
    rig.redis.zadd(index_key(rig), {member.replace(b"\xa1t", b"\xa1u", 1): ref.number})


@pytest.mark.parametrize("damage", [evict_piece, corrupt_piece, lose_index, corrupt_index_entry])
def test_a_damaged_piece_is_rebuilt_before_its_rows_are_revised(rig, damage):
    rig.create_table(BY_SITE + 'keep = "30d"', partitions=1).add(minutes(0, 1700))
    rig.start()
    rig.count_all()
    old = stored_refs(rig)
    damage(rig, old[0])
    rig.add(minutes(7, 8, each=1))
    publisher = rig.replace_publisher()
    rig.run_until(lambda: publisher.rows_sent["t"])
    rig.run_until(lambda: not {ref.id for ref in old} & {ref.id for ref in stored_refs(rig)})
    rig.count_all()
    assert rig.counts() == [*grouped(minutes(0, 1698)), (row_key(7), 3)]
    assert [ref.checksum for ref in stored_refs(rig)] == [ref.checksum for ref in old]
    assert (leaked_keys(rig), publisher.readiness_problems) == ([], {})


@pytest.mark.parametrize("late", [[], minutes(10, 15, each=20)])
def test_accept_loss_never_replaces_a_row_by_one_of_fewer_events(rig, caplog, late):
    """With late events, the rebuild has more than were counted, also in the closed periods."""
    rig.create_table(partitions=1).add(minutes(0, 20, each=8))
    rig.start()
    rig.count_all()
    rig.retire(rig.workers[0])
    rig.flush_redis()
    rig.trim(0, 5 * 8 + 6)
    del rig.events[: 5 * 8 + 6]
    rig.add(late + minutes(5, 6, each=1) + minutes(20, 23))
    rig.catch_up(accept_loss=True)
    rig.worker()
    rig.settle()
    later = grouped([event for event in rig.events if event["t"] >= at(18)])
    assert rig.counts() == grouped(minutes(0, 18, each=8)) + later
    assert {row["row_warnings"] for row in rig.rows()[36:]} == {"records_lost"}
    assert "rows up to 2015-09-07T00:18:00" in caplog.text


def test_accept_loss_never_replaces_an_early_row_by_one_of_fewer_events(rig):
    rig.create_table('every = "1h"\nearly = "1s"', partitions=1).add(minutes(0, 20))
    rig.catch_up()
    rig.start()
    rig.count_all()
    rig.retire(rig.workers[0])
    rig.flush_redis()
    rig.trim(0, 50)
    del rig.events[:50]
    rig.add(minutes(60, 62))
    rig.catch_up(accept_loss=True)
    rig.worker()
    rig.settle()
    assert dict(rig.counts()) == {"2015-09-07T00:00:00Z": 80, "2015-09-07T01:00:00Z": 8}
