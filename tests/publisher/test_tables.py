"""A table from the input topic to its own, on Apache Kafka and Redis."""

from streamgauge.client.tables import RowOptions, live_reader
from tests.results.tables.simulation import MINUTE, MONDAY, table_text
from tests.rig.pipelines import EPOCH_MS_TIME

TIMED = f'{EPOCH_MS_TIME}lateness = "1s"'
COLUMNS = 'n = { kind = "count" }\nusers = { kind = "distinct", field = "user" }'


def minutes(first, last, each=4):
    return [
        {"t": MONDAY + minute * MINUTE + n, "user": f"u{n % 3}", "site": "ab"[n // 2 % 2]}
        for minute in range(first, last)
        for n in range(each)
    ]


def test_rows_are_sent_once_and_again_after_a_late_event(rig):
    rig.create(body=table_text('every = "1m"\nby = "site"\nkeep = "30d"', COLUMNS), input=TIMED)
    rig.send_values(minutes(0, 3000))
    rig.worker()
    publisher = rig.publisher()
    rig.run_until(lambda: publisher.rows_sent["t"] >= 2 * 2999)
    assert rig.head().manifest().pieces

    rig.send_values(minutes(7, 8, each=1))
    publisher = rig.replace_publisher()
    rig.run_until(lambda: publisher.rows_sent["t"])
    *first, (key, revised) = rig.published("tables.t")
    assert len(first) == len(dict(first)) == 2 * 2999
    assert revised == {
        **{"row_key": '2015-09-07T00:07:00Z/["a"]', "site": "a"},
        **{"period_start": "2015-09-07T00:07:00Z", "period_end": "2015-09-07T00:08:00Z"},
        **{"n": 3, "users": 2, "users_lower": 2, "users_upper": 2},
        **{"period_closed": True, "row_version": 7, "row_warnings": ""},
    }
    assert key == revised["row_key"]
    (total,) = live_reader(rig.view(), "t", RowOptions(every="all", total=True)).rows()
    assert (total["n"], total["users"], total["period_closed"]) == (12_001, 3, False)
