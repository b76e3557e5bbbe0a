"""Much at once: files in their own order, a month to catch up on, and a publisher that was down."""

import zipfile
from datetime import datetime

import duckdb
import msgspec

from streamgauge.demo.flights import data_directory, flights_in_file_order
from streamgauge.engine.partition import PartitionState
from tests.events.making import make_batch
from tests.results.tables.simulation import DAY, table_text
from tests.rig.pieces import stored_refs
from tests.rig.tables import ALERTING, BY_SITE, at, grouped, minutes

DAY_MINUTES = 24 * 60

FLIGHT_COLUMNS = """
n = { kind = "count" }
miles = { kind = "sum", field = "distance" }
worst = { kind = "max", field = "delay" }
delayed = { kind = "count", where = "delay > 15" }
carriers = { kind = "distinct", field = "carrier" }
"""
FLIGHTS_BY_DAY = """
SELECT make_date(year, month, day)::TEXT, origin, count(*), sum(distance), max(dep_delay),
    count(*) FILTER (dep_delay > 15), count(DISTINCT carrier)
FROM read_csv(?, nullstr = 'NA', types = {'time_hour': 'TEXT'}) GROUP BY ALL
"""


def test_the_flights_in_the_order_of_their_file_give_the_rows_of_group_by(rig, tmp_path):
    settings = 'every = "1d"\ntimezone = "America/New_York"\nby = "origin"'
    rig.create(3, body=table_text(settings, FLIGHT_COLUMNS), input='time = "time"')
    publisher = rig.start()
    flights = flights_in_file_order()
    february = next(n for n, flight in enumerate(flights) if flight.time.startswith("2013-02-02"))
    for part in (flights[: february - 2000], flights[february - 2000 :]):
        rig.add(list(map(msgspec.json.encode, part)))
        rig.count_all()
        # December is sent while February has yet to come.
        assert publisher.rows_sent["t"] > 3 * 110
    rig.settle()

    with zipfile.ZipFile(data_directory() / "flights.csv.zip") as archive:
        path = archive.extract("flights.csv", tmp_path)
    with duckdb.connect() as database:
        wanted = database.execute(FLIGHTS_BY_DAY, [path]).fetchall()
    rows, names = rig.rows(), ("origin", "n", "miles", "worst", "delayed", "carriers")
    last = {row["row_key"]: row for row in rows}.values()
    found = [(row["period_start"][:10], *map(row.get, names)) for row in last]
    assert sorted(found) == sorted(wanted)
    assert len(wanted) == 3 * 365
    assert len({(row["row_key"], row["row_version"]) for row in rows}) == len(rows)


def peaks_of_a_day(pipeline, events):
    """The largest state and full checkpoint of a partition that reads these."""
    state, peaks = PartitionState(pipeline), []
    for start in range(0, len(events), 64):
        state.process(make_batch(pipeline, events[start : start + 64]))
        peaks.append((state.tables["t"].nbytes, len(state.checkpoint(full=True))))
    return [max(sizes) for sizes in zip(*peaks, strict=True)]


def test_a_months_backlog_on_unequal_partitions_gives_each_row_once_from_the_state_of_a_day(rig):
    rig.create_table(partitions=16)
    month = minutes(0, 30 * DAY_MINUTES, each=3)
    for partition in range(16):
        rig.add(month[:: 2**partition + (partition > 0)], partition)
    worker, publisher = rig.worker(), rig.publisher()
    states, checkpoints = [0], [0]

    def counted():
        for agent in worker.agents.values():
            states.append(agent.partition.tables["t"].nbytes)
            checkpoints.append(agent.chain.manifest.full.size if agent.chain.manifest else 0)
        return publisher.results.merged.read == len(rig.events)

    rig.run_until(counted)
    rig.settle()
    assert rig.counts() == grouped(rig.events)
    day_state, day_checkpoint = peaks_of_a_day(rig.pipeline, month[: 3 * DAY_MINUTES])
    assert max(states) <= 2 * day_state
    assert max(checkpoints) <= 2 * day_checkpoint
    assert len(stored_refs(rig)) <= 3 < 20 < rig.head().manifest().pieces


def test_a_publisher_that_was_down_for_longer_than_keep_loses_no_row(rig):
    rig.create_table(BY_SITE + 'keep = "1h"').add(minutes(0, 100))
    rig.start()
    rig.count_all()
    rig.publishers.clear()
    rig.add(minutes(100, 3 * DAY_MINUTES))
    rig.checkpoint_all()
    rig.let_pass(3 * DAY)
    assert len(stored_refs(rig)) == rig.head().manifest().pieces > 2
    rig.replace_publisher()
    rig.settle()
    assert rig.counts() == grouped(rig.events)
    assert rig.progress.lost == 0


def test_tuesdays_file_after_quiet_time_has_closed_monday_is_sent_once_and_judged(rig):
    rig.create_table(columns=ALERTING)
    rig.add(minutes(0, DAY_MINUTES))
    rig.start()
    rig.settle()
    assert rig.counts() == grouped(rig.events)

    busy = (DAY_MINUTES, DAY_MINUTES + 600)
    for minute in range(DAY_MINUTES, 2 * DAY_MINUTES):
        rig.events += minutes(minute, minute + 1, each=5 if minute in busy else 4)
    rig.send_values(rig.events[4 * DAY_MINUTES :])
    rig.settle()
    assert rig.counts() == grouped(rig.events)
    alerts = [
        (1000 * datetime.fromisoformat(alert["as_of"]).timestamp(), alert["state"])
        for _, alert in rig.published("alerts")
    ]
    states = ((1, "firing"), (2, "resolved"))
    assert alerts == [(at(minute + later), state) for minute in busy for later, state in states]
