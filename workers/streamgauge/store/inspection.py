"""Whether Redis has all that the services need, for `streamgauge check --connect`."""

from collections.abc import Callable, Iterator
from typing import Any

from redis import Redis, RedisError

from streamgauge.errors import StreamgaugeError
from streamgauge.findings import Finding, Level
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.cluster import nodes_of
from streamgauge.store.command_trial import try_commands
from streamgauge.store.connection import connect
from streamgauge.store.redis_url import RedisUrl, parse_redis_url
from streamgauge.store.sentinels import Sentinels
from streamgauge.store.server_info import eviction_risk, server_info
from streamgauge.telemetry.logs import Redactor

_OLDEST_VERSION = 7
_NEARLY_FULL = 0.8

_Verdict = tuple[Level, str]


def inspect_redis(pipeline: PipelineSettings) -> list[Finding]:
    """Changes nothing that lasts. A wrong URL or a server's fault is a finding, and not raised."""
    try:
        redis = connect(pipeline)
    except StreamgaugeError as error:
        return [Finding("Redis connection", Level.ERROR, str(error))]
    url, redact = parse_redis_url(pipeline.redis.url or ""), Redactor(pipeline)
    with redis:
        findings = [Finding("Redis connection", Level.OK, f"signed in to {url.address}")]
        if url.sentinels:
            findings.append(Finding("Redis Sentinels", *_sentinels(url)))
        findings.append(Finding("Redis commands", *_commands(redis, pipeline)))
        findings += _of_nodes(redis, fails_over=bool(url.sentinels))
    return [one._replace(message=redact(one.message)) for one in findings]


def judge_server(info: dict[str, Any], *, fails_over: bool) -> dict[str, _Verdict]:
    """By subject, from `server_info`. `fails_over`: whether it is meant to have a replica."""
    rules: dict[str, Callable[[dict[str, Any]], _Verdict]] = {
        "version": _version,
        "eviction": _eviction,
        "memory": _memory,
        "persistence": _persistence,
        "replicas": lambda info: _replicas(info, fails_over),
    }
    verdicts, unknown = {}, []
    for subject, rule in rules.items():
        try:
            verdicts[subject] = rule(info)
        except (KeyError, ValueError):
            unknown.append(subject)
    if unknown:
        verdicts["settings"] = (
            Level.WARNING,
            f"the server does not tell its {', '.join(unknown)}: allow this user INFO, or see in "
            "the host's console that it has maxmemory-policy noeviction and keeps its data on disk",
        )
    return verdicts


def _sentinels(url: RedisUrl) -> _Verdict:
    sentinels = Sentinels(url)
    answers, failures = sentinels.ask_all()
    sentinels.close()
    if failures:
        return Level.WARNING, f"not every Sentinel answers: {'; '.join(failures)}"
    if len(answers) == 1:
        return Level.WARNING, "the URL has one Sentinel: add the others, in case that one is down"
    return Level.OK, f"all {len(answers)} know {url.service}"


def _commands(redis: Redis, pipeline: PipelineSettings) -> _Verdict:
    try:
        refusals = try_commands(redis, pipeline)
    except RedisError as error:
        return Level.ERROR, f"the services could not write: {error}"
    if not refusals:
        return Level.OK, "it takes writes, scripts and every command that the services use"
    refused = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in refusals.items())
    fix = (
        f". Give the user the keys ~streamgauge:{{{pipeline.name}[}}:/]* and "
        "+@read +@write +@scripting +@connection"
    )
    return Level.ERROR, f"refused: {refused}{fix * ('permission' in refused.lower())}"


def _of_nodes(redis: Redis, *, fails_over: bool) -> Iterator[Finding]:
    """A Cluster's replicas too, as each may become a primary. Nodes that agree share a finding."""
    nodes, primaries = nodes_of(redis, replicas=True), nodes_of(redis)
    addresses: dict[tuple[str, _Verdict], list[str]] = {}
    for address, node in nodes.items():
        try:
            verdicts = judge_server(server_info(node), fails_over=fails_over or bool(address))
        except RedisError as error:
            level = Level.ERROR if address in primaries else Level.WARNING
            verdicts = {"node": (level, f"it does not answer: {error}")}
        if address not in primaries:
            verdicts.pop("replicas", None)
        for verdict in verdicts.items():
            addresses.setdefault(verdict, []).append(address)
    for (subject, (level, message)), found in addresses.items():
        where = "" if len(found) == len(nodes) else f"{', '.join(found)}: "
        yield Finding(f"Redis {subject}", level, where + message)


def _version(info: dict[str, Any]) -> _Verdict:
    version = str(info["redis_version"])
    if int(version.partition(".")[0]) < _OLDEST_VERSION:
        return Level.ERROR, f"it is Redis {version}: use {_OLDEST_VERSION} or later, or Valkey"
    valkey = info.get("valkey_version")
    return Level.OK, f"Valkey {valkey}" if valkey else f"Redis {version}"


def _eviction(info: dict[str, Any]) -> _Verdict:
    policy = str(info["maxmemory_policy"])
    if risk := eviction_risk(info):
        return Level.WARNING, risk
    if policy.startswith("volatile"):
        return Level.WARNING, (
            f"maxmemory-policy {policy} spares checkpoints, but a full Redis may evict the "
            "publisher's lease and the chunks of a write in progress: set it to noeviction"
        )
    return Level.OK, f"maxmemory-policy {policy}"


def _memory(info: dict[str, Any]) -> _Verdict:
    used, limit = int(info["used_memory"]), int(info["maxmemory"])
    usage = f"{used / 1e6:,.0f} MB in use"
    if not limit:
        return Level.OK, f"{usage}, with no maxmemory"
    usage += f", {used / limit:.0%} of maxmemory"
    if used > _NEARLY_FULL * limit:
        return Level.WARNING, f"{usage}: raise it, as workers pause while Redis is full"
    return Level.OK, usage


def _persistence(info: dict[str, Any]) -> _Verdict:
    if "err" in (info.get("aof_last_write_status"), info.get("rdb_last_bgsave_status")):
        return Level.WARNING, "its last write to disk failed: see its log, and the disk's room"
    if not info["aof_enabled"]:
        return Level.WARNING, (
            "appendonly is off, so a restart loses all since the last snapshot, and Kafka must "
            "still hold those records: set appendonly yes"
        )
    return Level.OK, "appendonly yes"


def _replicas(info: dict[str, Any], fails_over: bool) -> _Verdict:
    if info["role"] != "master":
        return Level.ERROR, "the server is itself a replica: use the primary's address"
    if count := int(info["connected_slaves"]):
        return Level.OK, f"{count} connected"
    if fails_over:
        return Level.WARNING, "none is connected, so it cannot fail over: add one"
    return Level.OK, "none, so the services wait while this server is down"
