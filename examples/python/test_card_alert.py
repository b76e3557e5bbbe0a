"""A unit test of an alert, with no server: pytest examples/python/test_card_alert.py"""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import streamgauge

PIPELINE = streamgauge.Pipeline.from_file(Path(__file__).parents[1] / "shop" / "card-tries.toml")
NOON = datetime(2025, 3, 3, 12, tzinfo=UTC)

# A rejected event then fails the test, rather than leave it with nothing to alert on.
pytestmark = pytest.mark.filterwarnings("error::streamgauge.StreamgaugeWarning")


def tries(card: str, minutes: list[int]) -> list[dict[str, object]]:
    return [{"time": NOON + timedelta(minutes=minute), "card": card} for minute in minutes]


def test_a_fourth_try_in_five_minutes_fires_and_quiet_resolves_it() -> None:
    engine = streamgauge.Engine(PIPELINE)
    engine.add(tries("card-1", [0, 1, 2]))
    assert engine.alerts() == []

    engine.add(tries("card-1", [3]))
    (alert,) = engine.alerts()
    assert (alert.state, alert.group, alert.estimate) == ("firing", {"card": "card-1"}, 4)

    engine.advance_to(NOON + timedelta(hours=1))
    assert [alert.state for alert in engine.alerts()] == ["firing", "resolved"]


def test_tries_that_are_far_apart_do_not_fire() -> None:
    engine = streamgauge.Engine(PIPELINE)
    engine.add(tries("card-1", [0, 2, 4, 6, 8]))
    assert engine.alerts() == []
