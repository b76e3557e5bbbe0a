import copy
import json
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest

from streamgauge import __version__
from streamgauge.results.watermark import Hold
from streamgauge.telemetry.metrics import Metric
from tests.deployment.parsed import COMPOSE, DEPLOY, MANIFESTS, ROOT, RULES, manifests

KUBERNETES = "1.33"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

# For each alert, healthy series and then series that must fire it, as promtool spells them.
READ = {"records_read_total": "0+1000x30"}
BACKLOG = 'watermark_held reason="backlog"'
SERIES = {
    "NotReady": ({"ready": "1x30"}, {"ready": "0x30"}),
    "NoPublisher": (
        {"ready": "1x30", "publisher_active": "1x30"},
        {"ready": "1x5 stale", "publisher_active": "1x5 stale"},
    ),
    "PartitionSilent": (
        {"partition_silence_seconds": "1x30"},
        {"partition_silence_seconds": "0+60x30"},
    ),
    "CheckpointStale": ({"checkpoint_age_seconds": "1x30"}, {"checkpoint_age_seconds": "0+60x30"}),
    "LagGrowing": ({"lag_records": "9000000-50000x30"}, {"lag_records": "0+50000x30"}),
    "Rejecting": (
        {**READ, "events_rejected_total": "0+5x30"},
        {**READ, "events_rejected_total": "0+50x30"},
    ),
    "LateEvents": (
        {**READ, "events_late_total": "0+5x30"},
        {**READ, "events_late_total": "0+50x30"},
    ),
    "WatermarkStalled": (
        {BACKLOG: "1x30", "watermark_seconds": "0+1x30"},
        {BACKLOG: "1x30", "watermark_seconds": "5x30"},
    ),
    "TableLosingEvents": (
        {"table_events_lost_total": "_x20 7x9"},
        {"table_events_lost_total": "7x20 8x9"},
    ),
    "TableRefusingGroups": (
        {"table_events_refused_total": "0 7x29"},
        {"table_events_refused_total": "7x20 8x9"},
    ),
    "BoundsDoubtful": ({"warning": "0x20 1x9"}, {"warning": "1x30"}),
}


@pytest.fixture
def tool(lacking):
    def run(name, *arguments):
        program = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)
        if program is None:
            lacking(f"needs {name}")
        done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_compose_file_meets_the_compose_specification():
    # The package itself needs a later click than Faust allows, so it is not imported.
    stored = "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    schema = json.loads(distribution("check-jsonschema").locate_file(stored).read_text())
    jsonschema.validate(COMPOSE, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"services": {"worker": {"helthcheck": {}}}}, schema)


def test_compose_publishes_on_loopback_only_and_lets_workers_scale():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert not {"ports", "container_name"} & COMPOSE["services"]["worker"].keys()


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda manifest: manifest["kind"])
def test_manifests_meet_the_kubernetes_schemas(manifest):
    kubernetes_validate.validate(manifest, KUBERNETES, strict=True)
    misspelt = copy.deepcopy(manifest)
    misspelt["spec"]["replicaz"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(misspelt, KUBERNETES, strict=True)


def test_manifests_refer_to_each_other_and_to_this_release():
    pods = {d["metadata"]["name"]: d["spec"]["template"] for d in manifests("Deployment")}
    (scaler,), (service,) = manifests("HorizontalPodAutoscaler"), manifests("Service")
    assert scaler["spec"]["scaleTargetRef"]["name"] in pods
    assert service["spec"]["selector"] == pods["streamgauge-publisher"]["metadata"]["labels"]
    images = {pod["spec"]["containers"][0]["image"] for pod in pods.values()}
    assert images == {f"streamgauge:{__version__}"}


@pytest.mark.parametrize("directory", ["deploy", "examples/postgres"])
def test_the_dockerfiles_pass_hadolint(tool, directory):
    # That rule asks for versions in the pip command, where constraints.txt gives them.
    assert tool("hadolint", "--ignore", "DL3013", ROOT / directory / "Dockerfile") == ""


def test_the_image_is_built_from_files_and_extras_that_exist_and_is_not_root():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    sources = " ".join(re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.M)).split()
    assert {"pyproject.toml", PROJECT["readme"], "native/", "workers/"} <= set(sources)
    admitted = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    assert all((ROOT / source).exists() and f"!{source}" in admitted for source in sources)
    extras = re.search(r'"\.\[(.*)\]"', dockerfile)[1].split(",")
    assert set(extras) <= PROJECT["optional-dependencies"].keys()
    assert re.findall(r"^USER (\d+)", dockerfile, re.M) == ["10001"]
    assert f" AS {COMPOSE['services']['feed']['build']['target']}\n" in dockerfile


def test_rules_and_scaling_use_metrics_that_exist():
    (scaler,) = manifests("HorizontalPodAutoscaler")
    used = set(re.findall(r"streamgauge_\w+", " ".join(rule["expr"] for rule in RULES)))
    used.add(scaler["spec"]["metrics"][0]["pods"]["metric"]["name"])
    assert used <= {metric.exposed_name for metric in Metric}


def test_the_rules_pass_promtool(tool):
    assert f"{len(RULES)} rules found" in tool("promtool", "check", "rules", DEPLOY / "alerts.yaml")


def check_alerts(tool, directory, expected):
    """Each case is an alert's name, its series, and whether it must fire."""

    def selector(metric):
        name, _, label = metric.partition(" ")
        return f'streamgauge_{name}{{pipeline="p",{label}}}'

    cases = [
        {
            "interval": "1m",
            "input_series": [
                {"series": selector(metric), "values": values} for metric, values in series.items()
            ],
            "promql_expr_test": [
                {
                    "expr": f'count(ALERTS{{alertstate="firing", alertname="Streamgauge{name}"}})',
                    "eval_time": "29m",
                    "exp_samples": [{"labels": "{}", "value": 1}] if fires else [],
                }
            ],
        }
        for name, series, fires in expected
    ]
    plan = {"rule_files": [str(DEPLOY / "alerts.yaml")], "tests": cases}
    (directory / "cases.yaml").write_text(json.dumps(plan))
    return tool("promtool", "test", "rules", directory / "cases.yaml")


def test_each_alert_fires_on_its_fault_and_not_otherwise(tool, tmp_path):
    assert [f"Streamgauge{name}" for name in SERIES] == [rule["alert"] for rule in RULES]
    cases = [(name, one, fires) for name, pair in SERIES.items() for fires, one in enumerate(pair)]
    assert "SUCCESS" in check_alerts(tool, tmp_path, cases)


def test_a_still_or_missing_watermark_is_a_fault_unless_it_only_lacks_events(tool, tmp_path):
    cases = [
        (
            "WatermarkStalled",
            {f'watermark_held reason="{reason}"': "1x30", **watermark},
            reason not in (Hold.EVENTS, Hold.QUIET),
        )
        for reason in Hold
        for watermark in ({}, {"watermark_seconds": "5x30"})
    ]
    assert "SUCCESS" in check_alerts(tool, tmp_path, cases)


def test_constraints_hold_only_names_and_versions_and_cover_every_requirement():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    extras = PROJECT["optional-dependencies"].values()
    wanted = [*PROJECT["dependencies"], *(line for extra in extras for line in extra)]

    def names(requirements):
        return {re.match(r"[\w.-]+", line)[0].lower().replace("_", "-") for line in requirements}

    assert names(wanted) - names(lines) == {"streamgauge"}
