"""`streamgauge demo`."""

import re
import signal
import sys

from tests.embedded.cleanup import assert_nothing_left, own_temporary_directory, processes_within
from tests.rig.http_client import get, get_json

ROW = re.compile(r"^ *(\S.*?)  +([\d,.]+)  +(exact|[\d,.]+-[\d,.]+)  +([\d,.]+)(?: +(\d.*B))? *$")


def amount(text):
    return float(text.replace(",", ""))


def test_the_table_has_every_query_and_each_exact_answer_lies_within_its_bounds(streamgauge):
    own_temporary_directory(streamgauge)
    program = streamgauge.run("demo")
    rows = [found.groups() for line in program.stdout.splitlines() if (found := ROW.match(line))]
    assert len(rows) == 15
    assert sum(memory is not None for *_, memory in rows) == 11
    for question, estimate, bounds, exact, _ in rows:
        lower, upper = (estimate, estimate) if bounds == "exact" else bounds.split("-")
        assert amount(lower) <= amount(exact) <= amount(upper), question
    assert "365 of the 365 rows on the topic match" in program.stdout
    year = re.search(r"from 365 days +(\S+) +(\S+) +(\S+) ±(\S+) +(\S+)", program.stdout)
    flights, true_flights, aircraft, margin, true_aircraft = map(amount, year.groups())
    assert flights == true_flights
    assert abs(aircraft - true_aircraft) <= margin < 0.03 * aircraft
    assert max(len(line.rstrip()) for line in program.stdout.splitlines()) <= 80
    assert "336,776 flights" in program.stdout
    assert program.stderr == ""
    assert_nothing_left(streamgauge)


def test_serving_replays_gradually_and_ctrl_c_stops_everything(streamgauge, wait_until):
    own_temporary_directory(streamgauge)
    program = streamgauge.start("demo", "--serve")
    program.wait_for("dashboard: http://127.0.0.1:")
    url = re.search(r"http://\S+", program.stdout)[0]

    def read_so_far():
        return sum(one["read"] for one in get_json(f"{url}/v1/queries/flights")["snapshots"])

    wait_until(lambda: get(f"{url}/v1/queries/flights")[0] != 503)
    first = wait_until(read_so_far)
    wait_until(lambda: read_so_far() > first)
    assert sys.platform != "linux" or len(processes_within(streamgauge.directory)) >= 6
    program.send(signal.SIGINT)
    assert program.wait() == 0
    assert program.stderr == ""
    assert_nothing_left(streamgauge)
