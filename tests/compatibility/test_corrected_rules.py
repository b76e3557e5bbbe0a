"""Pipelines that the first release's own code has run, carried on under the corrected rules."""

import json
from collections import Counter
from subprocess import CalledProcessError

import pytest

from streamgauge.results.snapshot import iso_time
from streamgauge.worker.reset import reset
from tests.compatibility.releases import FIRST_RELEASE
from tests.faults.table_oracle import epoch_ms
from tests.rig.pipelines import DEFAULT_QUERIES, EPOCH_MS_TIME, EVENT_COUNT, EXACTLY_ONCE
from tests.servers.programs import Programs
from tests.servers.waiting import wait_until

SECOND, MINUTE, HOUR = 1_000, 60_000, 3_600_000
YEAR = 8_760 * HOUR
START = 450_000 * HOUR
KEYS = range(200)
SEEN = (
    '[[filters]]\nname = "f"\nkind = "first_seen"\nfield = "id"\nforward = true\n'
    f'capacity = 10_000\nfalse_positive_rate = 1e-9\nttl = "1h"\n{EVENT_COUNT}'
)


@pytest.fixture(scope="module")
def released_code(tmp_path_factory, lacking):
    try:
        return FIRST_RELEASE.check_out(tmp_path_factory.mktemp("released"))
    except CalledProcessError as error:
        lacking(f"needs the first release's commit: {error.stderr.decode().strip()}")


@pytest.fixture
def released(released_code, tmp_path):
    """Runs the first release's commands."""
    with Programs(tmp_path) as programs:
        programs.env |= released_code
        yield programs


def catch_up(released, rig, **options):
    return released.run("worker", rig.path, "--until-caught-up", **options)


def send(rig, keys, time):
    rig.send_values([{"id": key, "t": START + time} for key in keys])


def back_up(rig):
    return {key: rig.redis.dump(key) for key in rig.redis.keys(f"streamgauge:{{{rig.name}*")}


def roll_back(rig, backup):
    rig.flush_redis()
    for key, value in backup.items():
        rig.redis.restore(key, 0, value)


def forwarded(rig):
    return Counter(json.loads(record.value())["id"] for record in rig.output("events.f"))


def stored_filters(rig):
    states = (state for state in rig.merged().states if "f" in state.filters)
    return [state.filters["f"].checkpoint(full=True) for state in states]


@pytest.mark.parametrize(
    ("hop", "redis_at_upgrade"),
    [("", "flushed"), ('partition_by = "id"', "behind")],
    ids=["flushed", "repartitioned and behind"],
)
def test_every_replay_across_the_upgrade_counts_what_first_seen_forwarded(
    rig, released, hop, redis_at_upgrade
):
    rig.create(1, body=SEEN, top=EXACTLY_ONCE, input=EPOCH_MS_TIME + hop)
    send(rig, KEYS, 0)
    catch_up(released, rig)
    early = back_up(rig)
    # The release forgets every key at this stray, and then stays in its generation.
    send(rig, ["stray"], YEAR)
    send(rig, KEYS, MINUTE)
    catch_up(released, rig)
    assert forwarded(rig) == Counter([*KEYS, "stray", *KEYS])

    roll_back(rig, early if redis_at_upgrade == "behind" else {})
    send(rig, KEYS, 2 * MINUTE)
    send(rig, ["another"], 2 * YEAR)
    send(rig, KEYS, 3 * MINUTE)
    send(rig, KEYS, 2 * HOUR)
    rig.catch_up()
    wanted = Counter([*KEYS, "stray", *KEYS, "another", *KEYS])
    assert (rig.estimate("events"), rig.warning_codes()) == (wanted.total(), set())

    filters = stored_filters(rig)
    for backup in ({}, early):
        roll_back(rig, backup)
        rig.catch_up()
        assert (rig.estimate("events"), rig.warning_codes()) == (wanted.total(), set())
        assert stored_filters(rig) == filters
    assert forwarded(rig) == wanted


def test_the_release_refuses_a_corrected_checkpoint_and_a_reset_corrects_the_whole_log(
    rig, released
):
    rig.create(1, body=SEEN, input=EPOCH_MS_TIME)
    send(rig, KEYS, 0)
    send(rig, ["stray"], YEAR)
    send(rig, KEYS, MINUTE)
    catch_up(released, rig)
    assert rig.head().manifest().version == 1
    send(rig, KEYS, 2 * MINUTE)
    rig.catch_up()
    assert (rig.estimate("events"), rig.committed().metadata.corrected_from) == (401, 401)

    before = rig.head().stored_manifest
    refusal = catch_up(released, rig, status=1).stderr
    assert "the checkpoint has format 2 and this release reads up to 1" in refusal
    assert rig.head().stored_manifest == before

    reset(rig.pipeline, rig.admin, rig.redis, from_now=False, forward_again=False)
    rig.catch_up()
    assert (rig.estimate("events"), rig.committed().metadata.corrected_from) == (201, 0)
    assert forwarded(rig).total() == 401


def test_a_rebuild_that_has_lost_the_releases_records_filters_the_rest_by_the_clock(rig, released):
    rig.create(1, body=SEEN, input=EPOCH_MS_TIME)
    send(rig, range(-1_000, 0), 0)
    catch_up(released, rig)
    rig.trim(0, 900)
    rig.flush_redis()
    send(rig, KEYS, 0)
    send(rig, ["stray"], YEAR)
    send(rig, KEYS, MINUTE)
    rig.catch_up(accept_loss=True)
    assert (rig.estimate("events"), rig.warning_codes()) == (301, {"records_lost"})


def test_the_release_carries_on_a_pipeline_that_no_corrected_rule_touches(rig, released):
    body = SEEN.replace('ttl = "1h"\n', "").replace('"id"', '"n"').replace(EVENT_COUNT, "")
    rig.create(1, body=body + DEFAULT_QUERIES).send(100)
    rig.catch_up()
    rig.send(100)
    assert "rebuilt" not in catch_up(released, rig).stderr
    assert (rig.estimate("events"), rig.forwarded()) == (200, rig.errors_sent)


def test_a_window_that_the_release_left_at_a_stray_comes_back(rig, released):
    rig.create(1, body=f'{EVENT_COUNT}window = "1m"', input=EPOCH_MS_TIME)
    rig.send_values({"t": START + 500 * n} for n in range(240))
    send(rig, ["stray"], 50 * MINUTE)
    catch_up(released, rig)
    (stuck,) = released.run("query", rig.path, "events", "--json").json_lines()
    assert stuck["estimate"] == 1
    rig.send_values({"t": START + 500 * n} for n in range(240, 240 + 128 + 120))
    rig.catch_up()
    (snapshot,) = rig.snapshots("events")
    assert snapshot.lower <= 120 <= snapshot.upper < 125
    assert snapshot.as_of == iso_time(START + 500 * (240 + 128 + 119))


def send_minutes(rig, first, each_minute):
    rig.send_values(
        {"t": START + minute * MINUTE + n * MINUTE // count}
        for minute, count in enumerate(each_minute, first)
        for n in range(count)
    )


@pytest.mark.parametrize("redis_at_upgrade", ["current", "flushed"])
def test_a_windowed_alert_is_not_sent_again_nor_for_breaches_before_the_upgrade(
    rig, released, redis_at_upgrade
):
    body = f'{EVENT_COUNT}window = "10m"\nalert = {{ above = 150 }}'
    rig.create(1, body=body, input=EPOCH_MS_TIME)
    calm, burst = [5] * 30, [300]
    send_minutes(rig, 0, 2 * (calm + burst))
    catch_up(released, rig)
    publisher = released.start("publisher", rig.path, "--http", "127.0.0.1:0")
    publisher.wait_for("publishing to")
    wait_until(rig.alerts)
    assert publisher.stop() == 0

    if redis_at_upgrade == "flushed":
        rig.flush_redis()
    rig.publisher()
    rig.worker()
    send_minutes(rig, 62, [100])
    rig.run_until_read(1_000)
    assert rig.alerts() == [("events", "firing")]
    send_minutes(rig, 63, calm + burst + calm)
    rig.run_until(lambda: rig.publishers[0].results.judged["events"] > START + 110 * MINUTE)
    alerts = [alert for _, alert in rig.published("alerts")]
    assert [alert["state"] for alert in alerts] == ["firing", "resolved"] * 2
    minutes = [(epoch_ms(alert["as_of"]) - START) // MINUTE for alert in alerts]
    assert minutes == [61, pytest.approx(72, abs=1), 93, 103]
