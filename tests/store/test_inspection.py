"""What `check --connect` says of Redis."""

import re
from pathlib import Path

import pytest
from msgspec.structs import replace

import streamgauge.store
from streamgauge.embedded.process import LOOPBACK
from streamgauge.engine.loading import parse_pipeline
from streamgauge.findings import Level
from streamgauge.pipeline.settings import RedisSettings
from streamgauge.store import command_trial
from streamgauge.store.inspection import inspect_redis, judge_server
from tests.docs.pages import ROOT
from tests.rig.pipelines import BY_USER, EVENT_COUNT, pipeline_text
from tests.servers.secured import WRONG_PASSWORD, redis_cluster, unanswered_port
from tests.servers.sentinel import ask

FILTER = '[[filters]]\nname = "known"\nkind = "allow"\nfield = "user"\n'
HEALTHY = {
    "redis_version": "7.0.15",
    "role": "master",
    "connected_slaves": 1,
    "maxmemory_policy": "noeviction",
    "maxmemory": 100,
    "used_memory": 50,
    "aof_enabled": 1,
}


def problems(url):
    """What is not OK, by subject."""
    pipeline = parse_pipeline(pipeline_text(FILTER + EVENT_COUNT, input=BY_USER))
    findings = inspect_redis(replace(pipeline, redis=RedisSettings(url=url)))
    return {
        one.subject.removeprefix("Redis "): f"{one.level}: {one.message}"
        for one in findings
        if one.level is not Level.OK
    }


def documented_user(server, *changes):
    rules = re.search(r"^ACL SETUSER \S+ on >\S+ (.*)$", (ROOT / "docs/redis.md").read_text(), re.M)
    rules = rules[1].replace("<name>", "test").split()
    ask(server, "ACL", "SETUSER", "app", "reset", "on", ">s3cret", *rules, *changes)
    return f"redis://app:s3cret@{LOOPBACK}:{server.port}"


@pytest.mark.parametrize(
    ("change", "subject", "level", "words"),
    [
        ({"redis_version": "6.2.14"}, "version", Level.ERROR, "use 7 or later"),
        ({"maxmemory_policy": "allkeys-lfu"}, "eviction", Level.WARNING, "may evict checkpoints"),
        ({"maxmemory_policy": "volatile-lru"}, "eviction", Level.WARNING, "spares checkpoints"),
        ({"used_memory": 90}, "memory", Level.WARNING, "90% of maxmemory"),
        ({"aof_enabled": 0}, "persistence", Level.WARNING, "set appendonly yes"),
        ({"aof_last_write_status": "err"}, "persistence", Level.WARNING, "disk failed"),
        ({"connected_slaves": 0}, "replicas", Level.WARNING, "cannot fail over"),
        ({"role": "slave"}, "replicas", Level.ERROR, "use the primary's address"),
    ],
)
def test_each_risky_setting_is_named_with_its_fix(change, subject, level, words):
    verdicts = judge_server(HEALTHY | change, fails_over=True)
    found = {key: one[0] for key, one in verdicts.items() if one[0] is not Level.OK}
    assert found == {subject: level}
    assert words in verdicts[subject][1]


def test_the_trial_has_every_command_of_the_source():
    files = set(Path(streamgauge.store.__file__).parent.rglob("*.py"))
    source = "".join(one.read_text() for one in files - {Path(command_trial.__file__)})
    used = set(re.findall(r"""\(["']([A-Z]{3,})["'], """, source))
    methods = set(re.findall(r"\b_?redis\.([a-z]+)(?:_iter)?\(", source)) - {"call", "pipeline"}
    tried = command_trial.ON_ABSENT_KEY + command_trial.MAKING_A_KEY + command_trial.WITHOUT_A_KEY
    untried = (used | {name.upper() for name in methods}) - {name for name, *_ in tried}
    # Every trial runs a script, Sentinels are asked apart, and nothing fails without WAIT.
    assert untried == {"EVAL", "SENTINEL", "WAIT"}


def test_what_a_user_may_not_do_is_named_and_no_key_stays(own_redis):
    assert problems(documented_user(own_redis)) == {}
    for change, subject, words in [
        (["-zincrby", "-hvals"], "commands", r"error: refused: HVALS, ZINCRBY \(.*Give the user"),
        (["-@scripting"], "commands", r"error: refused: EVAL \("),
        (["-unlink", "-pexpire"], "commands", "error: .*PEXPIRE, UNLINK"),
        (["resetkeys", "~streamgauge:{test[}:]*"], "commands", "error: .*GET.*key"),
        (["resetkeys", "~streamgauge:{test[}/]*"], "commands", "error: .*GET.*key"),
        (["-info"], "settings", "warning: the server does not tell its version, eviction"),
        (["-info", "+config|get"], "settings", "warning: .* its version, memory, replicas:"),
        (["resetpass", f">{WRONG_PASSWORD}"], "connection", "error: .*refused the login"),
    ]:
        found = problems(documented_user(own_redis, *change))
        assert list(found) == [subject] and re.match(words, found[subject]), (change, found)
        assert ask(own_redis, "DBSIZE") == 0
    ask(own_redis, "CONFIG", "SET", "maxmemory", 1)
    found = problems(own_redis.url)
    assert re.match("error: .*maxmemory", found["commands"]) and "raise it" in found["memory"]


def test_a_server_that_is_not_there_is_a_finding():
    with unanswered_port() as port:
        assert "error: cannot reach" in problems(f"redis://{LOOPBACK}:{port}")["connection"]
    assert "error: no Redis address" in problems(None)["connection"]


def test_sentinels_and_a_replica_are_told_apart(sentinel_group):
    assert list(problems(sentinel_group.url)) == ["persistence"]
    with unanswered_port() as port:
        found = problems(sentinel_group.url.replace("//", f"//{LOOPBACK}:{port},"))
    assert f"warning: not every Sentinel answers: {LOOPBACK}:{port}" in found["Sentinels"]
    assert "read-only replica" in problems(sentinel_group.replica.url)["commands"]
    assert "is a Redis Sentinel" in problems(sentinel_group.sentinels[0].url)["connection"]


def test_every_node_of_a_cluster_is_inspected():
    with redis_cluster() as nodes:
        url, _, _ = map(documented_user, nodes)
        assert set(problems(url)) == {"persistence", "replicas"}
        for node in nodes:
            ask(node, "CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
            documented_user(node, "-zadd")
            found = problems(url)
            assert f"warning: {LOOPBACK}:{node.port}: Redis has maxmemory" in found["eviction"]
            assert "refused: ZADD (" in found["commands"]
            ask(node, "CONFIG", "SET", "maxmemory-policy", "noeviction")
            documented_user(node)
        assert [ask(node, "DBSIZE") for node in nodes] == [0, 0, 0]
        nodes[2].kill()
        assert f"error: {LOOPBACK}:{nodes[2].port}: it does not answer" in problems(url)["node"]
