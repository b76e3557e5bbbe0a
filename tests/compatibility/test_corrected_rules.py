"""Pipelines that the first release's own code has run, carried on under the corrected rules."""

import io
import json
import os
import subprocess
import tarfile
from collections import Counter
from pathlib import Path

import pytest

from streamgauge.worker.reset import reset
from tests.rig.pipelines import DEFAULT_QUERIES, EPOCH_MS_TIME, EVENT_COUNT, EXACTLY_ONCE
from tests.servers.programs import Programs

FIRST_RELEASE = "4b1eb0b"
SECOND, MINUTE, HOUR = 1_000, 60_000, 3_600_000
YEAR = 8_760 * HOUR
START = 450_000 * HOUR
KEYS = range(200)
SEEN = (
    '[[filters]]\nname = "f"\nkind = "first_seen"\nfield = "id"\nforward = true\n'
    f'capacity = 10_000\nfalse_positive_rate = 1e-9\nttl = "1h"\n{EVENT_COUNT}'
)


@pytest.fixture(scope="module")
def released_source(tmp_path_factory, lacking):
    command = ["git", "archive", FIRST_RELEASE, "workers"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        lacking(f"needs the commit {FIRST_RELEASE}: {archive.stderr.decode().strip()}")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")
    return folder / "workers"


@pytest.fixture
def released(released_source, tmp_path):
    """Runs the first release's commands."""
    with Programs(tmp_path) as programs:
        programs.env |= {"PYTHONPATH": os.fspath(released_source), "STREAMGAUGE_NATIVE": "0"}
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
    [("", "current"), ("", "flushed"), ('partition_by = "id"', "behind")],
    ids=["current", "flushed", "repartitioned and behind"],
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

    if redis_at_upgrade != "current":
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
