"""Adding, removing and changing the tables of a running pipeline, and `reset`."""

import pytest

from streamgauge.engine.definitions import ChangedPipelineError
from streamgauge.worker.reset import reset
from tests.results.tables.simulation import table_text
from tests.rig.pieces import stored_refs
from tests.rig.pipelines import BY_USER, EPOCH_MS_TIME, EVENT_COUNT
from tests.rig.tables import ALERTING, BY_SITE, at, grouped, iso, minutes

FIRST = EVENT_COUNT + table_text(BY_SITE)
HOURS = table_text('every = "1h"', name="hours")


def restart_with(rig, body, **options):
    rig.retire(rig.workers[0])
    rig.configure(body, input=EPOCH_MS_TIME)
    rig.worker(**options)
    rig.replace_publisher()


def test_a_table_comes_and_goes_and_warns_of_what_it_missed_while_the_others_go_on(rig):
    rig.create(body=FIRST, input=EPOCH_MS_TIME).add(minutes(0, 1230))
    rig.start()
    rig.count_all()
    pieces = stored_refs(rig)
    for body, options, first, last in (
        (FIRST + HOURS, {}, 1230, 1350),
        (FIRST, {"rollback": True}, 1350, 1470),
        (FIRST + HOURS, {"rollback": True}, 1470, 1560),
    ):
        restart_with(rig, body, **options)
        rig.add(minutes(first, last))
        rig.count_all()
    rig.settle()

    hours = [(row["period_start"], row["n"], row["row_warnings"]) for row in rig.rows("hours")]
    assert hours == [
        (iso(1200), 4 * 30, "partial"),
        (iso(1260), 4 * 60, ""),
        (iso(1320), 4 * 30, "partial"),
        (iso(1440), 4 * 30, "partial"),
        (iso(1500), 4 * 60, ""),
    ]
    assert rig.counts() == grouped(rig.events)
    assert {row["row_warnings"] for row in rig.rows()} == rig.warning_codes() | {""} == {""}
    assert rig.estimate("events") == len(rig.events)
    assert stored_refs(rig)[: len(pieces)] == pieces != []


def test_a_changed_table_is_refused_by_its_key_and_a_new_keep_or_alert_is_taken_up(rig):
    rig.create_table().add(minutes(0, 10))
    rig.catch_up()
    for key, table in {
        "every": table_text(BY_SITE.replace("1m", "5m")),
        "by": table_text(BY_SITE.replace("site", "user")),
        "columns.n": table_text(BY_SITE, 'n = { kind = "distinct", field = "user" }'),
    }.items():
        rig.configure(table, input=EPOCH_MS_TIME)
        with pytest.raises(ChangedPipelineError, match=rf"tables\.t\.{key}.*new name.*reset"):
            rig.worker()

    alerting = 'n = { kind = "count", alert = { above = 1 } }'
    rig.configure(table_text(BY_SITE + 'keep = "5m"', alerting), input=EPOCH_MS_TIME)
    rig.start()
    rig.settle()
    assert rig.counts() == grouped(rig.events)
    assert (rig.progress.horizon, len(rig.alerts())) == (at(4), 4)


@pytest.mark.parametrize("publisher_runs", [True, False])
def test_reset_starts_the_rows_and_the_alerts_over(rig, publisher_runs):
    rig.create_table(BY_SITE + 'keep = "1h"', ALERTING, input=BY_USER)
    rig.add(minutes(0, 5) + minutes(5, 6, each=5) + minutes(6, 1500))
    rig.start()
    rig.count_all()
    rig.retire(rig.workers[0])
    rows, alerts = rig.counts(), rig.alerts()
    assert (rows, len(alerts)) == (grouped(rig.events)[:-4], 2)

    reset(rig.pipeline, rig.admin, rig.redis, from_now=False, forward_again=False)
    assert rig.redis.keys(f"streamgauge:{{{rig.name}:*") == []
    if not publisher_runs:
        rig.replace_publisher()
    rig.publish()
    assert rig.watermark.time is None
    rig.worker()
    rig.count_all()
    assert (rig.counts(), rig.alerts()) == (rows * 2, alerts * 2)
    assert rig.progress.lost == 0
