"""Running today's code on what a release stored.

The recorder runs these steps with the release's own code and the tests run them with today's, so
the two results can be compared field by field.
"""

import json
import shutil
from contextlib import contextmanager

import redis

from streamgauge.embedded.servers import Valkey
from tests.compatibility import answers, kafka_archive, redis_dump
from tests.compatibility.comparison import shape
from tests.compatibility.deployment import Deployment, json_lines
from tests.compatibility.topics import Topics
from tests.servers.programs import Programs

_PROBES = ("/healthz", "/readyz", "/metrics")


@contextmanager
def programs_for(release, directory, kafka=None, store=None):
    """Runs commands in a copy of the release's pipelines folder."""
    shutil.copytree(release.pipelines, directory, dirs_exist_ok=True)
    with Programs(directory) as programs:
        if kafka and store:
            programs.env |= {"STREAMGAUGE_KAFKA": kafka.address, "STREAMGAUGE_REDIS": store.url}
        yield programs


def resume_all(release, directory, plans=None, env=None):
    """What `resume` observes, for each of the release's pipelines."""
    plans = plans or release.by_pipeline("plans.json.xz")
    with (
        kafka_archive.new_broker(release.kafka_archive) as kafka,
        Valkey() as store,
        redis.Redis.from_url(store.url) as client,
        programs_for(release, directory, kafka, store) as programs,
    ):
        programs.env |= env or {}
        redis_dump.restore(client, release.read("redis.json.xz"))
        topics = Topics(kafka.address)
        return {name: resume(name, plan, programs, topics, client) for name, plan in plans.items()}


def resume(name, plan, programs, topics, client):
    """Asks, starts a worker and a publisher, sends the further events, and asks again."""
    deployment = Deployment(name, programs, topics)
    outputs = [one for one in topics.names() if one.startswith(f"{name}.")]
    stored_ends = {topic: topics.end_offsets(topic) for topic in outputs}
    seen = {"stored answers": answers.of_commands(programs, plan["commands before"])}
    edits = _edits(client, name)
    if plan["rebuild"]:
        client.delete(*client.keys(f"streamgauge:{{{name}[:/}}]*"))
    else:
        # Only the checkpoints now know of the stored events: a rebuild would have nothing to read.
        topics.delete_before(topics.committed_offsets(name))

    deployment.start()
    worker, publisher = deployment.worker, deployment.publisher
    seen["stored replies"] = answers.of_routes(publisher, plan["routes before"])
    for batch in plan["further batches"]:
        deployment.send(batch)
    deployment.wait_until_published()
    seen["further answers"] = answers.of_commands(programs, plan["commands after"])
    seen["further replies"] = answers.of_routes(publisher, plan["routes after"])
    for role, service in (("worker", worker), ("publisher", publisher)):
        seen[role] = {
            "probes": answers.of_routes(service, _PROBES),
            "metrics": answers.of_metrics(service),
            "log fields": answers.of_log(service),
        }
    deployment.stop()

    def new_records(suffix):
        return topics.read(f"{name}.{suffix}", stored_ends[f"{name}.{suffix}"])

    suffixes = [topic.removeprefix(f"{name}.") for topic in outputs]
    copies = [one for one in suffixes if one == "rejected" or one.startswith("events.")]
    snapshots = [json.loads(one.value()) for one in new_records("estimates") if one.value()]
    return seen | {
        "new edits": sorted(_edits(client, name) - edits),
        "new alerts": _alerts(new_records("alerts")),
        "new copies": {suffix: _copies(new_records(suffix)) for suffix in copies},
        "new warnings": sorted({w["code"] for one in snapshots for w in one["warnings"]}),
        "snapshots": _timeless_snapshots(deployment.snapshots(), plan["timeless queries"]),
        "partials": _partials(new_records("partials")),
        "watch": _first_watched(programs, deployment),
    }


def _edits(client, name):
    """The digests of the pipeline file. A release that finds another takes it for an edit."""
    return {one.decode() for one in client.zrange(f"streamgauge:{{{name}}}:revisions", 0, -1)}


def _alerts(records):
    """An alert's numbers depend on which round saw the line crossed."""
    alerts = []
    for record in sorted(records, key=lambda record: record.key()):
        alert = json.loads(record.value())
        fields = {field: alert[field] for field in ("state", "threshold", "group")}
        alerts.append({"key": record.key().decode(), **fields, "fields": dict.fromkeys(alert)})
    return alerts


def _copies(records):
    """Forwarded or rejected records, in the order of their origins."""
    copies = []
    for record in records:
        headers = {key: value.decode() for key, value in record.headers()}
        if "streamgauge.reason" in headers:
            headers["streamgauge.reason"] = bool(headers["streamgauge.reason"])
        key, value = record.key().decode(), record.value().decode()
        copies.append({"key": key, "value": value, "headers": headers})
    origin = ("streamgauge.partition", "streamgauge.offset")
    return sorted(copies, key=lambda copy: [int(copy["headers"][header]) for header in origin])


def _timeless_snapshots(snapshots, queries):
    kept = {key: one for key, one in sorted(snapshots.items()) if one["query"] in queries}
    return {key: answers.repeatable(one, published=True) for key, one in kept.items()}


def _partials(records):
    last = [record for record in records if json.loads(record.value())["partitions"]][-1]
    message = json.loads(last.value())
    return {"fields": shape(message), "keyed by worker": last.key().decode() == message["worker"]}


def _first_watched(programs, deployment):
    watch = programs.start("watch", deployment.file, "events", "--json")
    watch.wait_for("}\n")
    watch.kill()
    return answers.repeatable(json_lines(watch.stdout), published=True)
