"""The exact answers to flights.toml, by plain counting that shares nothing with the engine."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from streamgauge.demo.flights import Flight, hours_of

WHOLE_YEAR = "2013"


class KnownAnswer(NamedTuple):
    """One of the demo's questions, with its true answer."""

    question: str
    values: dict[str | None, float]
    """By group or ranked item. None stands for the query as a whole."""


class KnownDay(NamedTuple):
    """The true figures of a row of the table `days`."""

    flights: int
    aircraft: int


def exact_answers(flights: Sequence[Flight], register: Collection[str]) -> dict[str, KnownAnswer]:
    """By query name. `flights` are in time order."""
    listed = set(register)
    passed = [flight for flight in flights if flight.tailnum in listed]
    end = datetime.fromisoformat(flights[-1].time)

    def last(days: int) -> list[Flight]:
        start = (end - timedelta(days)).strftime("%Y-%m-%dT%H:%M:%SZ")
        return [flight for flight in passed if flight.time > start]

    def ungrouped(question: str, value: float) -> KnownAnswer:
        return KnownAnswer(question, {None: value})

    aircraft = Counter(flight.tailnum for flight in passed)
    routes = Counter((flight.tailnum, flight.origin, flight.dest) for flight in passed)
    repeated = sum(count > 1 for count in routes.values())
    destinations = Counter(flight.dest for flight in passed)
    week = last(7)
    fleets = Counter(origin for origin, _ in {(flight.origin, flight.tailnum) for flight in week})
    return {
        "flights": ungrouped("Flights", len(passed)),
        "miles": ungrouped("Miles flown", sum(flight.distance for flight in passed)),
        "aircraft": ungrouped("Aircraft", len(aircraft)),
        "aircraft_routes": ungrouped("Aircraft-route pairs", len(routes)),
        "flown_again": ungrouped("  share flown again", repeated / len(routes)),
        "fleet_skew": ungrouped("Aircraft 2nd moment", sum(n * n for n in aircraft.values())),
        "destinations": KnownAnswer("Top destination", dict(destinations.items())),
        "flights_30d": ungrouped("Flights, 30 days", len(last(30))),
        "aircraft_7d": KnownAnswer("Aircraft, 7 days", dict(fleets.items())),
        "delayed_1d": ungrouped("An hour late, 1 day", sum((f.delay or 0) >= 60 for f in last(1))),
        "worst_delay_7d": ungrouped("Worst delay, 7 days", max(f.delay or 0 for f in week)),
    }


def exact_days(flights: Sequence[Flight], register: Collection[str]) -> dict[str, KnownDay]:
    """By the date in New York, and for the WHOLE_YEAR. `flights` are in time order."""
    listed, zone = set(register), ZoneInfo("America/New_York")
    tailnums: defaultdict[str, list[str | None]] = defaultdict(list)
    for hour in hours_of(flights):
        date = datetime.fromisoformat(hour[0].time).astimezone(zone).date().isoformat()
        passed = [flight.tailnum for flight in hour if flight.tailnum in listed]
        tailnums[date] += passed
        tailnums[WHOLE_YEAR] += passed
    return {date: KnownDay(len(flown), len(set(flown))) for date, flown in tailnums.items()}
