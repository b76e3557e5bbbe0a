import random
from itertools import groupby, pairwise

import pytest

from streamgauge.engine.definitions import ChangedPipelineError
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.tables.layout import TableLayout
from tests.engine.driving import fingerprint, restored
from tests.events.making import make_batch
from tests.results.tables.group_by import columns_text
from tests.results.tables.simulation import COUNT, DAY, MINUTE, MONDAY, table_pipeline

GROUPED = 'every = "1m"\nby = "g"\n'


def events(count, apart, seed=0):
    """One in fifty is a day late, or a day early."""
    rng = random.Random(seed)
    return [
        {
            "t": MONDAY + n * apart + (rng.choice([-DAY, DAY]) if rng.random() < 0.02 else 0),
            "g": rng.choice("abcdef"),
            "k": rng.randrange(900),
            "x": rng.randrange(99),
        }
        for n in range(count)
    ]


def feed(state, log, cuts=()):
    parts = (log[start:end] for start, end in pairwise([0, *sorted(cuts), len(log)]))
    return [one for part in parts for one in state.process(make_batch(state.pipeline, part)).pieces]


@pytest.mark.parametrize("max_groups", [3, 100])
def test_the_state_and_its_pieces_depend_only_on_the_log(max_groups):
    pipeline = table_pipeline(f"{GROUPED}max_groups = {max_groups}", columns_text())
    log, whole = events(20_000, 3_000), PartitionState(pipeline)
    expected = [piece.read() for piece in feed(whole, log)]

    first = PartitionState(pipeline)
    pieces, segments = feed(first, log[:5_000], [1, 2_047, 2_049]), [first.checkpoint(full=True)]
    pieces += feed(first, log[5_000:9_000])
    second = restored(pipeline, *segments, first.checkpoint(full=False))
    pieces += feed(second, log[9_000:], random.Random(0).sample(range(11_000), 30))
    assert len(expected) >= 2
    assert [piece.read() for piece in pieces] == expected
    assert fingerprint(second) == fingerprint(whole)


def test_values_that_wait_for_more_are_in_the_next_checkpoint_and_in_the_memory_used():
    pipeline, log = table_pipeline(GROUPED, columns_text()), events(12_000, 10)
    busy, quiet = PartitionState(pipeline), PartitionState(pipeline)
    feed(busy, log)
    feed(quiet, log, range(1_000, 12_000, 1_000))
    before = busy.tables["t"].nbytes, quiet.tables["t"].nbytes
    assert fingerprint(restored(pipeline, busy.checkpoint(full=True))) == fingerprint(quiet)
    assert busy.tables["t"].nbytes != before[0] and quiet.tables["t"].nbytes == before[1]


def test_the_pieces_of_several_tables_come_in_one_order_however_the_log_is_cut():
    other = f'\n[tables.u]\n{GROUPED}where = "x < 70"\n[tables.u.columns]\n{COUNT}'
    pipeline, log = table_pipeline(GROUPED, more=other), events(20_000, 20_000)
    whole, *cut = (
        [(piece.table, piece.read()) for piece in feed(PartitionState(pipeline), log, cuts)]
        for cuts in ([], [7_777], range(500, 20_000, 500))
    )
    assert cut == [whole, whole]
    assert len(list(groupby(table for table, _ in whole))) > 2


def test_the_state_does_not_grow_with_the_periods_that_have_passed():
    state, log = PartitionState(table_pipeline(GROUPED)), events(150_000, 20_000)
    held = []
    for start in range(0, len(log), 1_500):
        feed(state, log[start : start + 1_500])
        held.append(len(state.tables["t"].cells.cell_index.table))
    assert max(held[20:]) < 1.2 * max(held[:20]) < 6_000


def test_a_trickle_of_late_events_makes_few_pieces():
    log = [{"t": MONDAY + n - (DAY if n % 100 == 0 else 0), "g": "a"} for n in range(200_000)]
    assert feed(PartitionState(table_pipeline(GROUPED)), log) == []


def test_a_time_far_ahead_is_in_no_piece_of_old_periods():
    log = events(20_000, MINUTE)
    log[5]["t"] += 900 * DAY
    pieces = feed(PartitionState(table_pipeline(GROUPED)), log)
    assert max(piece.summary["period"].max() for piece in pieces) < MONDAY + 20 * DAY


def test_quantiles_of_one_field_share_a_sketch():
    quantile = '{{ kind = "quantile", field = "{}", q = {} }}'.format
    columns = {"a": quantile("x", 0.5), "b": quantile("y", 0.5), "c": quantile("x", 0.99)}
    pipeline = table_pipeline(columns="\n".join(map(" = ".join, columns.items())))
    layout = TableLayout("t", pipeline)
    assert len(layout.aggregators) == 2
    assert layout.sketch_of["a"] == layout.sketch_of["c"] != layout.sketch_of["b"]


P50 = '\np = { kind = "quantile", field = "x" }'


@pytest.mark.parametrize(
    ("settings", "columns", "key"),
    [
        ('every = "5m"\nby = "g"', COUNT + P50, "tables.t.every"),
        (GROUPED + 'window = "5m"', COUNT + P50, "tables.t.window"),
        (GROUPED + 'timezone = "Asia/Tokyo"', COUNT + P50, "tables.t.timezone"),
        ('every = "1m"', COUNT + P50, "tables.t.by"),
        (GROUPED + "where = \"g <> 'secret'\"", COUNT + P50, "tables.t.where"),
        (GROUPED, COUNT, "tables.t.columns.p.kind"),
        (GROUPED, COUNT + P50.replace('"x"', '"k"'), "tables.t.columns.p.field"),
        (GROUPED, COUNT + P50.replace("}", ", where = \"g = 'secret'\" }"), "columns.p.where"),
    ],
)
def test_an_edit_that_changes_the_cells_meaning_is_refused(settings, columns, key):
    stored = PartitionState(table_pipeline(GROUPED, COUNT + P50)).checkpoint(full=True)
    with pytest.raises(ChangedPipelineError, match=key) as caught:
        restored(table_pipeline(settings, columns), stored)
    assert "secret" not in str(caught.value)


def test_what_only_readers_use_may_change():
    state = PartitionState(table_pipeline(GROUPED, COUNT + P50))
    feed(state, events(100, 1_000))
    settings = 'every = "60s"\nby = ["g"]\nkeep = "9d"\nearly = "1s"\nmax_groups = 70'
    columns = P50.replace("}", ", q = 0.9, alert = { above = 1 } }\n") + COUNT
    edited = table_pipeline(settings, columns + '\nf = { formula = "p / n" }')
    assert fingerprint(restored(edited, state.checkpoint(full=True))) == fingerprint(state)
