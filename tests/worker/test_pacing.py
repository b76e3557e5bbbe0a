from types import SimpleNamespace

import pytest

from streamgauge.worker.pacing import CommitPacer, holds_too_much

LARGE = 10**6


def commit(pacer, records, nbytes, seconds):
    pacer.taken = records
    too_large = pacer.note(nbytes, seconds)
    pacer.taken = 0
    return too_large, pacer.room


def test_commits_shrink_at_the_second_slow_delivery_and_grow_while_full_ones_are_quick():
    pacer = CommitPacer(2)
    unlimited = pacer.room
    assert commit(pacer, 4000, LARGE, 8) == (False, unlimited)
    assert commit(pacer, 4000, LARGE, 8) == (True, 1000)
    assert commit(pacer, 1000, LARGE, 1.5) == (False, 1000)
    assert commit(pacer, 10, LARGE, 0.1) == (False, 1000)
    assert commit(pacer, 1000, LARGE, 0.1) == (False, 2000)


def test_small_deliveries_that_are_slow_shrink_nothing():
    pacer = CommitPacer(2)
    unlimited = pacer.room
    assert [commit(pacer, 5, 1000, 9) for _ in range(3)] == [(False, unlimited)] * 3


@pytest.mark.parametrize(
    ("partitions", "piece_kb", "outgoing_kb", "early"),
    [
        (4, 1024, 0, False),
        (4, 1025, 0, True),
        (64, 128, 0, False),
        (64, 129, 0, True),
        (4, 0, 8192, False),
        (4, 1, 8192, True),
        (512, 65, 0, True),
    ],
)
def test_pieces_call_for_a_commit_sooner_than_outputs(partitions, piece_kb, outgoing_kb, early):
    outbox = SimpleNamespace(nbytes=outgoing_kb << 10)
    agents = [SimpleNamespace(piece_bytes=piece_kb << 10, outbox=outbox)] * partitions
    assert holds_too_much(agents) is early
