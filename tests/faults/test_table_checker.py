"""The fault run's checks of its table complain of each thing that could be wrong."""

import json

import pytest

from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.store.checkpoints.pieces import PieceIndex, PieceRef, expire_pieces
from streamgauge.store.connection import send
from tests.events.making import make_batch
from tests.faults import traffic
from tests.faults.table_checker import alert_problems, piece_problems, row_problems
from tests.faults.table_oracle import expected_alerts, expected_rows
from tests.results.tables.simulation import TableSimulation, table_pipeline
from tests.rig.pipelines import pipeline_text
from tests.rig.tables import BY_SITE, at, minutes


@pytest.fixture(scope="module")
def undisturbed():
    """The rows and alerts of some of the traffic, and the oracle's rows."""
    table = "[tables.t]" + traffic.PIPELINE.partition("[tables.shops]")[2].replace("shops", "t")
    simulation = TableSimulation(parse_pipeline(pipeline_text(table, input=traffic.INPUT)))
    values = [value for _, value in traffic.render(1, 0, 12_000) if value.endswith("}")]
    simulation.add([e for e in map(json.loads, values) if e["user"] not in traffic.BANNED])
    simulation.settle()
    alerts = [
        {name: getattr(alert, name) for name in ("as_of", "group", "state", "estimate")}
        for alert in simulation.alerts
    ]
    return simulation.rows, alerts, expected_rows(values)


def complaints(problems):
    return [problem.partition(",")[0] for problem in problems]


def test_each_wrong_row_is_noticed(undisturbed):
    (first, *others), _, wanted = undisturbed
    earlier = first | {"row_version": 3}
    wrong = [{"n": 0}, {"p90_upper": -99}, {"period_closed": False}, {"row_warnings": "partial"}]
    for rows, found in [
        ([earlier, first], []),
        ([], ["1 rows are missing"]),
        ([first, first], ["1 versions were sent twice"]),
        ([first | {"row_version": 10**6}, first], ["1 versions fell"]),
        ([first, first | {"shop": "none"}], ["1 rows have no events"]),
        *(([first | change], ["1 rows differ from the oracle"]) for change in wrong),
    ]:
        assert complaints(row_problems([*rows, *others], wanted)) == found
    too_low = [row | {"buyers_upper": 200} for row in (first, *others)]
    assert list(row_problems(too_low, wanted)) == [
        "the bounds of `buyers` miss in 20 of 20 inexact rows"
    ]


def test_each_wrong_alert_is_noticed(undisturbed):
    _, (first, *others), rows = undisturbed
    for alerts, found in [
        ([first, *others], []),
        (others, ["1 alerts are missing"]),
        ([first, first, *others], ["1 alerts are repeated or false"]),
        ([*others, first], ["the alerts are out of order"]),
    ]:
        assert complaints(alert_problems(alerts, expected_alerts(rows))) == found


def test_each_wrong_piece_is_noticed(redis_client, unique_name):
    pipeline = table_pipeline(BY_SITE)
    pieces = PartitionState(pipeline).process(make_batch(pipeline, minutes(0, 2400))).pieces
    index = PieceIndex(redis_client, unique_name)
    refs = [PieceRef.of(number, "token", piece) for number, piece in enumerate(pieces, 1)]
    send(redis_client, *index.additions(refs))
    for ref, piece in zip(refs, pieces, strict=True):
        redis_client.set(*index.chunk_keys(ref), piece.read())

    def found(replayed, horizon):
        return complaints(piece_problems(index, replayed, {"t": at(horizon)}))

    assert found(pieces, 0) == []
    assert found(pieces[::-1], 0) == [f"piece {n} differs from a replay's" for n in (1, 2)]
    assert found(pieces, 1800) == ["the index lists [1"]
    expire_pieces(redis_client, [index.piece(refs[0])])
    assert (found(pieces, 1800), found(pieces, 0)) == ([], ["the index lists [2] of 2 pieces"])
