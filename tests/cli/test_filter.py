"""`streamgauge filter`."""

import gzip
import json

import pytest

from streamgauge.errors import UsageError
from streamgauge.store.key_lists.reader import ListLostError
from tests.cli.in_process import invoke
from tests.engine.filters.driving import write_pipeline

ALLOW = 'kind = "allow"\n'


@pytest.fixture
def lists(tmp_path, redis_url, unique_name):
    def prepare(settings="", keys=None):
        path = write_pipeline(tmp_path, settings, keys, name=unique_name)
        return lambda verb, *rest: invoke("filter", verb, path, *rest, "--redis", redis_url)

    return prepare


def test_a_list_is_built_extended_tested_and_described(lists, tmp_path, streamgauge, redis_url):
    run = lists(ALLOW + "bits = 80000\nhashes = 6")
    (tmp_path / "a.txt.gz").write_bytes(gzip.compress("\r\n".join(map(str, range(900))).encode()))
    assert "900 keys" in run("build", "f", tmp_path / "a.txt.gz").stdout
    assert run("test", "f", "950").stdout == "950: no\n"
    more = "\n".join(map(str, range(900, 999))).encode()
    call = ("filter", "add", "pipeline.toml", "f", "-", "--key", "x", "--redis", redis_url)
    assert "added 100 keys" in streamgauge.run(*call, stdin=more).stdout
    for key in ("950", "x"):
        assert run("test", "f", key).stdout == f"{key}: probably\n"
    info = json.loads(run("info", "--json").stdout)
    assert (info["keys"], info["added"], info["bits"], info["hashes"]) == (1_000, 100, 80_000, 6)
    assert info["fill"] == pytest.approx(0.0723, rel=0.01)
    assert info["false_positive_rate"] == pytest.approx(info["fill"] ** 6)


def test_an_exact_list_of_tuples_answers_for_certain(lists):
    run = lists(ALLOW + 'field = ["a", "b"]\nexact = true', ["x,1"])
    run("build", "f")
    run("add", "f", "--key", "y", "--key", "\x1b2")
    assert run("test", "f", "x", "1").stdout == '["x","1"]: yes\n'
    assert run("test", "f", "y", "\x1b2").stdout == '["y","\\u001b2"]: yes\n'
    assert json.loads(run("test", "f", "1", "x", "--json").stdout)["member"] is False
    with pytest.raises(UsageError, match="one value for each of: a, b"):
        run("test", "f", "x")


def test_adding_far_too_many_keys_warns(lists):
    run = lists(ALLOW + "hashes = 3", "ab")
    run("build", "f")
    added = run("add", "f", *(f"--key={number}" for number in range(30)))
    assert "build it again with a `capacity`" in added.stderr


def test_a_list_is_deleted_only_by_its_own_name_and_when_confirmed(
    lists, redis_client, unique_name
):
    run = lists(ALLOW + "exact = true", "ab")
    for _ in range(2):
        run("build", "f")
    for call, message in ((["f"], "add --yes"), (["*", "--yes"], "no key list")):
        with pytest.raises(UsageError, match=message):
            run("delete", *call)
    assert run("test", "f", "a").stdout == "a: yes\n"
    run("delete", "f", "--yes")
    assert not redis_client.keys(f"*{unique_name}*")


def test_a_wrong_call_names_its_cause(lists):
    run = lists(ALLOW)
    with pytest.raises(UsageError, match="no filter 'F'; did you mean \"f\""):
        run("build", "F")
    with pytest.raises(UsageError, match="has no `keys` file"):
        run("build", "f")
    with pytest.raises(ListLostError, match="is not in Redis"):
        run("add", "f", "--key", "a")
    with pytest.raises(UsageError, match="only allow and deny"):
        lists('kind = "first_seen"\ncapacity = 5')("build", "f")


def test_a_list_of_networks_is_built_extended_tested_and_described(lists, tmp_path):
    run = lists('kind = "deny"\nmatch = "network"', ["192.0.2.0/24 # ours", "2001:db8::/32"])
    assert "2 networks" in run("build", "f").stdout
    assert run("test", "f", "10.0.0.1").stdout == "10.0.0.1: no\n"
    run("add", "f", "--key", "10.0.0.0/8")
    for address in ("10.0.0.1", "192.0.2.255", "2001:db8::1"):
        assert run("test", "f", address).stdout == f"{address}: yes\n"
    info = json.loads(run("info", "--json").stdout)
    assert (info["keys"], info["added"], info["false_positive_rate"]) == (3, 1, 0)
    assert "2 networks" in invoke("check", tmp_path / "pipeline.toml").stdout
    with pytest.raises(UsageError, match="is not an IP address"):
        run("add", "f", "--key", "example.com")
    with pytest.raises(UsageError, match="ask about one address"):
        run("test", "f", "10.0.0.0/8")


def test_each_command_that_reads_networks_as_text_says_so(lists, tmp_path):
    run = lists('kind = "deny"', ["192.0.2.0/24"])
    results = [run("build", "f"), run("info"), run("add", "f", "--key", "10.0.0.0/8")]
    for result in (*results, invoke("check", tmp_path / "pipeline.toml")):
        assert 'match = "network"' in result.stderr
