"""The fault run's checks of alerts, lateness and `ttl` complain of whatever could be wrong."""

import json

import pytest

from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.results.snapshot import iso_time
from streamgauge.sketches import SeenFilter, hash_values
from tests.events.making import make_batch
from tests.faults import traffic
from tests.faults.time_checker import breach_problems, lateness_problems, ticket_problems
from tests.faults.time_oracle import TimeOracle
from tests.rig.pipelines import EVENT_COUNT, pipeline_text

SECOND, MINUTE = 1_000, 60_000


@pytest.fixture(scope="module")
def events():
    values = (value for _, value in traffic.render(1, 0, 25_000) if value.endswith("}"))
    return [event for event in map(json.loads, values) if event["user"] not in traffic.BANNED]


@pytest.fixture(scope="module")
def oracle(events):
    oracle = TimeOracle()
    for offset, event in enumerate(events):
        oracle.add((0, offset), event)
    return oracle


@pytest.fixture(scope="module")
def undisturbed(events):
    """The batch of all events, and what one partition makes of it."""
    ttl = "[[filters]]" + traffic.PIPELINE.rpartition("[[filters]]")[2].partition("[fields]")[0]
    pipeline = parse_pipeline(pipeline_text(ttl + EVENT_COUNT, input=traffic.INPUT))
    batch = make_batch(pipeline, events)
    return batch, PartitionState(pipeline).process(batch)


def complaints(problems):
    return [problem.partition(",")[0] for problem in problems]


def alert(time, state, query="bursts", zone="z0"):
    group = {"zone": zone} if query == "bursts" else {}
    as_of = iso_time(traffic.START_MS + time)
    return {"query": query, "group": group, "as_of": as_of, "state": state}


def test_the_oracle_finds_each_burst_and_the_lull_at_the_end(oracle):
    def seconds(time):
        return round((time - traffic.START_MS) / SECOND) if time < float("inf") else None

    found = {key: [tuple(map(seconds, b)) for b in some] for key, some in oracle.breaches().items()}
    # 100 of a burst's 300 events take 20 s, less a few of banned users. So do its last 100.
    for zone, starts in {"z0": (0, 2160), "z1": (720,), "z2": (1440,)}.items():
        wanted = [pytest.approx((start + 21, start + 159), abs=2) for start in starts]
        assert found["bursts", zone] == wanted
    # Of 10 events a second, 9.4 are sales in time.
    assert found["lulls", None] == [(pytest.approx(2500 + 600 - 1500 / 9.4, abs=3), None)]


def test_each_wrong_windowed_alert_is_noticed(oracle):
    wanted = {key: some for key, some in oracle.breaches().items() if key[1] in ("z0", None)}
    first = [alert(30 * SECOND, "firing"), alert(3 * MINUTE, "resolved")]
    second = [alert(37 * MINUTE, "firing"), alert(39 * MINUTE, "resolved")]
    lull = alert(50 * MINUTE, "firing", "lulls")
    missing = ["1 firing alerts are missing", "1 resolved alerts are missing"]
    false = ["1 firing alerts are repeated or false", "1 resolved alerts are repeated or false"]
    false_lull = [alert(20 * MINUTE, state, "lulls") for state in ("firing", "resolved")]
    for alerts, found in [
        ([*first, *second], []),
        ([*second, *first], []),
        (second, missing),
        ([*first, *first, *second], false),
        ([*first, *second, *false_lull], false),
        ([*first, *second, alert(MINUTE, "firing", zone="z9")], false[:1]),
        ([*first, second[0]], missing[1:]),
        ([first[0], second[0], first[1], second[1]], ["1 groups' alerts do not alternate"]),
        ([alert(4 * MINUTE, "firing"), first[1], *second], [false[0], missing[0]]),
        ([first[0], alert(MINUTE, "resolved"), *second], [false[1], missing[1]]),
        ([first[0], alert(5 * MINUTE, "resolved"), *second], [false[1], missing[1]]),
    ]:
        assert complaints(breach_problems([*alerts, lull], wanted)) == found


def test_events_that_a_stray_makes_late_are_noticed(oracle, undisturbed):
    batch, outcome = undisturbed
    late = [(0, row) for row in outcome.late.nonzero()[0].tolist()]
    assert complaints(lateness_problems(late, oracle)) == []
    assert complaints(lateness_problems(late[1:], oracle)) == [
        "1 late events were not taken for late"
    ]
    newest, behind_the_newest = 0, []
    for row, time in enumerate(batch.times.tolist()):
        newest = max(newest, time)
        behind_the_newest += [(0, row)] * (time + traffic.LATENESS_MS < newest)
    wrongly = len(behind_the_newest) - len(late)
    assert complaints(lateness_problems(behind_the_newest, oracle)) == [
        f"{wrongly} events were wrongly late"
    ]


def test_tickets_that_pass_or_are_dropped_wrongly_are_noticed(events, oracle, undisturbed):
    (batch, outcome), (wanted, _) = undisturbed, oracle.tickets()
    passed = [(0, row) for row in outcome.passed.tolist() if "ticket" in events[row]]
    assert complaints(ticket_problems(passed, wanted)) == []
    assert complaints(ticket_problems([*passed[1:], passed[-1]], wanted)) == [
        "1 tickets were wrongly dropped",
        "1 tickets passed wrongly or twice",
    ]

    # A filter that the newest time expires makes both mistakes.
    rows = [row for row, event in enumerate(events) if "ticket" in event]
    hashes = hash_values(str(events[row]["ticket"]) for row in rows)
    first = SeenFilter(2_000, 1e-9, ttl=traffic.TTL_MS).add(hashes, batch.times[rows])
    by_newest = [(0, row) for row, is_first in zip(rows, first, strict=True) if is_first]
    assert len(list(ticket_problems(by_newest, wanted))) == 2
