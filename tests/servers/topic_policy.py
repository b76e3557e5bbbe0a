"""A broker-side policy that refuses topic settings, as hosted clusters do."""

import shutil
import subprocess
from pathlib import Path

from tests.servers.kafka import ApacheKafka
from tests.servers.kafka_jars import UnavailableError, class_path

CAP = 8 << 20
_SOURCE = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

public class HostPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        boolean terse = request.topic().startsWith("terse");
        if (!terse && !request.topic().startsWith("strict")) return;
        request.configs().forEach((key, value) -> {
            boolean large = key.equals("max.message.bytes") && Long.parseLong(value) > CAP;
            if (large || key.equals("segment.ms") || key.equals("min.compaction.lag.ms"))
                throw new PolicyViolationException(terse ? "Not allowed." : key + " is fixed.");
        });
    }
    public void configure(Map<String, ?> settings) {}
    public void close() {}
}
"""


def install_policy(brokers: list[ApacheKafka], directory: Path) -> None:
    """Before they start. It binds topics named `strict…` and, giving no cause, `terse…`."""
    if shutil.which("javac") is None:
        raise UnavailableError("javac is not installed")
    (directory / "HostPolicy.java").write_text(_SOURCE.replace("CAP", str(CAP)))
    command = ["javac", "-proc:none", "-cp", class_path(), "HostPolicy.java"]
    subprocess.run(command, cwd=directory, check=True)
    for broker in brokers:
        broker.properties["create.topic.policy.class.name"] = "HostPolicy"
        broker.extend_class_path(directory)
