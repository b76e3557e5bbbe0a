"""`Engine.to_bytes` and `from_bytes`. `python -m tests.api.test_saved` writes a new fixture."""

import random
from pathlib import Path

import pytest

from streamgauge import DamagedStateError, Engine, NewerFormatError, Pipeline, UsageError
from streamgauge.sketches import Distinct
from tests.api.shop import LAST_FEW, SHOP, at, engine_of, everything, orders, pipeline_of, states
from tests.rig.tables import grouped, minutes

FIXTURE = Path(__file__).with_name("engine-1.bin")
STORED = """
name = "stored"
input = { topic = "in", time = "t", time_format = "epoch_ms" }
filters = [{ name = "once", kind = "first_seen", field = "t", capacity = 20000 }]
[queries]
users = { kind = "distinct", field = "user", by = ["site", "user"] }
busy = { kind = "count", window = "1h", by = ["user", "site"], alert = { above = 50 } }
total = { kind = "count", alert = { above = 100000 } }
[tables.t]
every = "1m"
by = "site"
columns = { n = { kind = "count", alert = { above = 1 } } }
"""
QUIET = '[queries.quiet]\nkind = "count"\nby = "user"\nwindow = "2m"\nalert = { below = 1 }\n'


@pytest.mark.parametrize("seed", range(2))
def test_a_restored_engine_goes_on_as_the_one_that_was_saved(seed, monkeypatch):
    monkeypatch.setattr("streamgauge.local.alerts._SHARE", 30)
    monkeypatch.setattr("streamgauge.api.reads.Reads._warn", lambda *_: None)
    rng, events, body = random.Random(seed), orders(18, seed), SHOP + LAST_FEW + QUIET
    pipeline, start = pipeline_of(body), 0
    steady, restored = engine_of(body), engine_of(body)
    while start < len(events):
        some = events[start : (start := start + rng.choice([3, 40, 150]))]
        step = rng.choice([Engine.alerts, Engine.rejected, lambda e: e.advance_to(some[-1]["t"])])  # noqa: B023
        for engine in (steady, restored):
            engine.add(some)
            step(engine)
        restored = Engine.from_bytes(pipeline, restored.to_bytes())
    for engine in (steady, restored):
        engine.advance_to(at(21))
    assert len({alert.query for alert in steady.alerts()}) == 4
    assert everything(restored, pipeline) == everything(steady, pipeline)


def stored_engine():
    engine = Engine(Pipeline.from_toml(STORED.replace(", alert = { above = 100000 }", "")))
    engine.add(minutes(0, 1_100))
    engine.advance_to(at(1_100))
    return engine


def test_the_first_format_opens_and_goes_on():
    engine = Engine.from_bytes(Pipeline.from_toml(STORED), FIXTURE.read_bytes())
    fired = states(engine.alerts(clear=True))
    assert len(set(fired)) == len(fired) == 6 and {state for _, state in fired} == {"firing"}
    engine.add(minutes(1_099, 1_102))
    engine.advance_to(at(1_300))
    assert sorted(states(engine.alerts())) == sorted((key, "resolved") for key, _ in fired)
    assert [(row["row_key"], row["n"]) for row in engine.rows("t")] == grouped(minutes(0, 1_102))
    assert engine.snapshots("total")[0].estimate == 4 * 1_102


def test_a_query_may_be_added_and_a_table_left_out_for_a_while():
    saved = engine_of(events=orders(8)).to_bytes()
    other = Engine.from_bytes(pipeline_of('[queries.new]\nkind = "count"'), saved)
    (new,) = other.snapshots("new")
    assert (new.estimate, new.since) == (0, "2015-09-07T00:07:58.500Z")
    again = Engine.from_bytes(pipeline_of(), other.to_bytes())
    assert again.rows("t") == engine_of(events=orders(8)).rows("t")


def test_a_key_list_is_read_again(tmp_path):
    (keys := tmp_path / "keys.txt").write_text("a\n")
    body = f'[[filters]]\nname = "f"\nkind = "deny"\nfield = "site"\nkeys = "{keys}"\n' + SHOP
    saved = engine_of(body, orders(1)).to_bytes()
    keys.write_text("a\nb\n")
    (engine := Engine.from_bytes(pipeline_of(body), saved)).add(orders(2)[40:])
    assert engine.snapshots("orders")[0].estimate == 20


def test_bytes_that_do_not_fit_are_refused_with_the_cause(monkeypatch):
    pipeline, engine = pipeline_of(), engine_of(events=orders(1))
    saved = engine.to_bytes()
    for damaged in (b"", saved[:-1], saved[:20] + b"?" + saved[21:], Distinct().to_bytes()):
        with pytest.raises(DamagedStateError):
            Engine.from_bytes(pipeline, damaged)
    with pytest.raises(UsageError, match="bytes, not str"):
        Engine.from_bytes(pipeline, "state.bin")
    with pytest.raises(UsageError, match=r"the state of the pipeline .*, not 'stored'"):
        Engine.from_bytes(Pipeline.from_toml(STORED), saved)
    with pytest.raises(UsageError, match=r"queries\.slow\.field is now .* a new Engine"):
        Engine.from_bytes(pipeline_of(SHOP.replace('field = "ms"', 'field = "t"')), saved)
    with monkeypatch.context() as patch:
        patch.setattr("streamgauge.sketches.core.framing.FORMAT_VERSION", 2)
        newer = engine.to_bytes()
    with pytest.raises(NewerFormatError):
        Engine.from_bytes(pipeline, newer)


if __name__ == "__main__":
    FIXTURE.write_bytes(stored_engine().to_bytes())
