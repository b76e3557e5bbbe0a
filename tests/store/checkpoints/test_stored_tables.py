"""Stored tables, which every later release must open.

They are of PIPELINE over `minutes(0, 100, each=400)`, once a publisher had sent what was due.
"""

import json
from pathlib import Path

import pytest
from redis import Redis

from streamgauge.client.tables import live_reader
from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.tables.pieces import OpenedPiece
from streamgauge.errors import NewerFormatError
from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.progress import SentMark, read_progress
from streamgauge.store.checkpoints.storage import CheckpointStore
from tests.compatibility.redis_dump import restore
from tests.events.making import make_batch
from tests.results.tables.simulation import table_text
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text
from tests.rig.tables import BY_SITE, at, grouped, minutes
from tests.rig.workers import view_of

FIXTURES = Path(__file__).parents[2] / "fixtures" / "tables"
COLUMNS = 'n = { kind = "count" }\nusers = { kind = "distinct", field = "user" }'
TABLE = table_text(BY_SITE + 'keep = "90m"', COLUMNS)
PIPELINE = parse_pipeline(pipeline_text(TABLE, name="stored-table", input=EPOCH_MS_TIME))
TP = TopicPartition("in", 0)


@pytest.fixture
def stored(own_redis):
    with Redis.from_url(own_redis.url) as client:
        restore(client, json.loads((FIXTURES / "checkpoint.v1.json").read_text()))
        yield client


def test_a_stored_checkpoint_with_a_table_gives_its_rows_and_can_be_counted_on_from(stored):
    view = view_of(PIPELINE, stored)
    rows = list(live_reader(view, "t", RowOptions()).rows())
    assert [(row["row_key"], row["n"]) for row in rows] == grouped(minutes(7, 100, each=400))
    assert {row["users"] for row in rows} == {3}

    state = view.follower.partitions[TP].state
    (piece,) = state.process(make_batch(PIPELINE, minutes(100, 160, each=400))).pieces
    assert (piece.summary["period"][0], set(piece.summary["events"])) == (at(75), {400})


def test_a_stored_piece_opens_by_its_index_entry(stored):
    index = CheckpointStore(stored, PIPELINE.name).piece_index(TP)
    index.require_whole(1)
    (ref,), _ = index.read(1, 1)
    piece = index.piece(ref)
    assert piece.summary["period"].tolist() == list(map(at, range(75)))
    assert piece.summary["position"].tolist() == list(range(400, 400 * 76, 400))
    cells = OpenedPiece.of(piece).cell_index.table.take()
    assert (len(cells["events"]), set(cells["label"])) == (2 * 75, {'["a"]', '["b"]'})
    # Expiry finds the entry by its bytes.
    assert index.lists(ref)


def test_a_stored_progress_message_opens_and_a_later_releases_is_refused():
    data = (FIXTURES / "progress.v1.json").read_bytes()
    progress = read_progress(data)
    assert progress.closed == (SentMark(at(98), {"in/0": 40_000}),)
    assert (progress.horizon, progress.closed_events, progress.lost) == (at(7), 400 * 98, 0)
    with pytest.raises(NewerFormatError):
        read_progress(data.replace(b'"schema":1', b'"schema":2'))
