"""A table equals DuckDB's GROUP BY, whatever the order, partitions, batches, zone and restarts."""

import gzip
import json
import math
import random
import re
from datetime import datetime

import pytest

from streamgauge.demo.flights import read_flights
from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.tables import state
from tests.results.tables.group_by import Comparison, GroupBy, columns_text, milliseconds
from tests.results.tables.simulation import DAY, HOUR, TableSimulation, table_text
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text

# Each with a time at which its clocks change: by an hour, half an hour, at midnight, or by a day.
ZONES = [
    ("UTC", "2016-02-29T00:00Z"),
    ("Europe/Berlin", "2015-10-25T01:00Z"),
    ("America/New_York", "2013-03-10T07:00Z"),
    ("Australia/Lord_Howe", "2015-04-04T15:00Z"),
    ("America/Sao_Paulo", "2015-10-18T03:00Z"),
    ("America/Havana", "2015-11-01T05:00Z"),
    ("Asia/Kathmandu", "2015-01-01T00:00Z"),
    ("Pacific/Apia", "2011-12-30T10:00Z"),
]
# A period, the span of the events, and a longer period to roll up into.
PERIODS = [
    ("1m", 4 * HOUR, "15m"),
    ("45m", 4 * DAY, "1d"),
    ("2h", 9 * DAY, "8h"),
    ("1d", 90 * DAY, "1mo"),
    ("1d", 40 * DAY, "1w"),
    ("1w", 200 * DAY, "1w"),
    ("1mo", 500 * DAY, "1mo"),
]
GROUPS = ["a", "b", 'q"/,', "é", "", None]


def random_events(rng, middle, span):
    keys = rng.choice([5, 300, 20_000])
    return [
        {
            # Whole seconds, so that there are ties, and events right at an edge.
            "t": middle + rng.randrange(-span // 2, span // 2, rng.choice([1_000, span // 200])),
            "g": rng.choice(GROUPS),
            "k": None if rng.random() < 0.1 else f"k{int(keys * rng.random() ** 3)}",
            "x": None if rng.random() < 0.1 else rng.randrange(-80, 800) / 4,
        }
        for _ in range(rng.randrange(2_000, 5_000))
    ]


def in_random_order(rng, events, span):
    disorder = rng.choice([0, span / 100, span * 10])
    return sorted(events, key=lambda event: event["t"] + rng.random() * disorder)


def run(rng, simulation, records, events, largest_batch):
    """Feeds the partitions unevenly, with restarts. Gives each event its partition and index."""
    count = len(simulation.partitions)
    logs, shares = [[] for _ in range(count)], [rng.random() ** 2 + 0.01 for _ in range(count)]
    for record, event in zip(records, events, strict=True):
        (event["p"],) = rng.choices(range(count), shares)
        event["i"] = len(logs[event["p"]])
        logs[event["p"]].append(record)
    while waiting := [number for number in range(count) if logs[number]]:
        number, size = rng.choice(waiting), rng.choice([1, 7, rng.randint(1, largest_batch)])
        simulation.load(logs[number][:size], number)
        del logs[number][:size]
        partition = simulation.partitions[number]
        partition.backlog = bool(logs[number]) and rng.random() < 0.5
        simulation.wall += rng.choice([10, 1_000, 20_000])
        if rng.random() < 0.2:
            partition.restart_worker()
        if rng.random() < 0.3:
            simulation.round(transactions=rng.choice([None, None, 0, 1]))
    simulation.settle(days=400)


def assert_bounds_hold_as_often_as_they_claim(comparison):
    """Within four standard deviations. Figures share events, so the variance is taken fivefold."""
    expected = 0.05 * comparison.probable
    assert comparison.missed <= expected + 4 * math.sqrt(5 * expected)


@pytest.mark.parametrize("seed", range(16))
def test_random_events_give_the_rows_of_group_by(seed, tmp_path, monkeypatch):
    # Small pieces, so that a few thousand events make many.
    for name, value in {"_SHORTEST_STEP": 128, "_LONGEST_STEP": 400, "_LEAST_WEIGHT": 200}.items():
        monkeypatch.setattr(state, name, value)
    monkeypatch.setattr(state, "_ACTIVE_RECORDS", 4)
    monkeypatch.setattr("streamgauge.results.tables.spans.CHUNK_WEIGHT", 120_000)
    monkeypatch.setattr("streamgauge.results.tables.merging.CHUNK_WEIGHT", 20_000)
    rng = random.Random(seed)
    (zone, change), (every, span, longer) = ZONES[seed % 8], PERIODS[seed % 7]
    panes, where = rng.choice([1, 1, 3]), rng.choice(["true", "coalesce(x, 0) > -10"])
    window = re.sub("^[0-9]+", lambda number: str(panes * int(number[0])), every)
    settings = f'every = "{every}"\nwindow = "{window}"\ntimezone = "{zone}"\nby = "g"\n'
    settings += 'keep = "600d"\n' + rng.choice(["", 'early = "5s"\n'])
    settings += "" if where == "true" else f'where = "{where}"'
    body = table_text(settings, columns_text())
    pipeline = parse_pipeline(pipeline_text(body, input=f'{EPOCH_MS_TIME}lateness = "1s"'))
    events = in_random_order(rng, random_events(rng, milliseconds(change), span), span)
    simulation = TableSimulation(pipeline, rng.choice([1, 2, 5]))
    run(rng, simulation, [dict(event) for event in events], events, 900)

    oracle, comparison = GroupBy(events, tmp_path), Comparison()
    sent = list(simulation.latest.values())
    comparison.check(sent, oracle.rows(every, zone, panes, where=where), "g")
    assert simulation.repeats == []
    assert all(row["period_closed"] for row in sent)
    assert any(partition.pieces.pieces for partition in simulation.partitions)
    comparison.check(simulation.read(), oracle.rows(every, zone, panes, where=where), "g")
    comparison.check(simulation.read(every=longer), oracle.rows(longer, zone, where=where), "g")
    merged = simulation.read(every=longer, total=True)
    comparison.check(merged, oracle.rows(longer, zone, grouped=False, where=where))
    comparison.check(simulation.read(every="all"), oracle.rows("all", where=where), "g")
    assert_bounds_hold_as_often_as_they_claim(comparison)


def wikipedia(shared_data):
    records = gzip.decompress(shared_data("wikipedia-edits.jsonl.gz").read_bytes()).splitlines()
    events = [
        {"t": milliseconds(e["time"]), "g": e["namespace"], "k": e["user"], "x": e["delta"]}
        for e in map(json.loads, records)
    ]
    return records, events, 'time = "time"', ("namespace", "user", "delta")


def access_log(shared_data):
    records = gzip.decompress(shared_data("apache-access.log.gz").read_bytes()).splitlines()
    pattern = re.compile(r'(\S+) .*?\[(.*?)\] ".*?" (\d+) (\S+) ')
    events = [
        {
            "t": int(datetime.strptime(time, "%d/%b/%Y:%H:%M:%S %z").timestamp()) * 1000,
            "g": status,
            "k": client,
            "x": None if size == "-" else int(size),
        }
        for client, time, status, size in (pattern.match(one.decode()).groups() for one in records)
    ]
    return records, events, 'format = "access_log"\ntime = "time"', ("status", "client", "bytes")


def flights(_):
    # In the file's own order of months.
    rows = sorted(read_flights(), key=lambda one: str(int(one.time[5:7])))
    events = [
        {"t": milliseconds(one.time), "g": one.origin, "k": one.tailnum, "x": one.delay}
        for one in rows
    ]
    return [dict(event) for event in events], events, EPOCH_MS_TIME, ("g", "k", "x")


@pytest.mark.parametrize(
    ("dataset", "every", "zone", "longer"),
    [
        (wikipedia, "15m", "Europe/Berlin", "1d"),
        (access_log, "1m", "Asia/Kathmandu", "1h"),
        (flights, "1d", "America/New_York", "1mo"),
    ],
)
def test_real_events_give_the_rows_of_group_by(dataset, every, zone, longer, shared_data, tmp_path):
    records, events, reading, (by, key, number) = dataset(shared_data)
    settings = f'every = "{every}"\ntimezone = "{zone}"\nby = "{by}"\nkeep = "400d"'
    body = table_text(settings, columns_text(key, number))
    simulation = TableSimulation(parse_pipeline(pipeline_text(body, input=reading)), 3)
    run(random.Random(1), simulation, records, events, len(events) // 6)

    oracle, comparison = GroupBy(events, tmp_path), Comparison()
    comparison.check(list(simulation.latest.values()), oracle.rows(every, zone), by)
    assert simulation.repeats == []
    comparison.check(simulation.read(every=longer), oracle.rows(longer, zone), by)
    comparison.check(simulation.read(every="all", total=True), oracle.rows("all", grouped=False))
    assert comparison.probable
    assert_bounds_hold_as_often_as_they_claim(comparison)


@pytest.mark.parametrize("column", ["n", "closing", "median", "leaders"])
def test_the_comparison_notices_one_event_too_few(column, tmp_path):
    events = [{"t": i, "g": "a", "k": "x", "x": i, "p": 0, "i": i} for i in range(3)]
    body = table_text('every = "1m"', columns_text())
    simulation = TableSimulation(parse_pipeline(pipeline_text(body, input=EPOCH_MS_TIME)))
    simulation.add(events[:2])
    rows = GroupBy(events, tmp_path).rows("all", grouped=False)
    truth = {key: {column: row[column]} for key, row in rows.items()}
    with pytest.raises(AssertionError):
        Comparison().check(simulation.read(), truth)
    simulation.add(events[2:])
    Comparison().check(simulation.read(), truth)
