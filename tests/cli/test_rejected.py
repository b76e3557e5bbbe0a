"""`streamgauge rejected`."""

import json
from base64 import b64decode

from streamgauge.cli import rejected
from streamgauge.kafka.provenance import Provenance
from tests.cli.purchases import produce


def test_rejected_lists_origins_reasons_and_bytes(kafka, pipeline_file, unique_name, capsys):
    topic, values = kafka.create_topic(f"{unique_name}.rejected"), [b"old", b"\x1b[2J\xff", b""]
    origins = [
        Provenance("in", 2, 40 + n, "\u202e" * (not n) + f"reason {n}").headers() for n in range(3)
    ]
    produce(kafka, topic, values, origins)
    rejected.command(pipeline_file(), limit=2, kafka=kafka.address)
    assert capsys.readouterr().out.splitlines() == [
        "in partition 2 offset 41: reason 1",
        "    \\x1b[2J\ufffdxff",
        "in partition 2 offset 42: reason 2",
        "    ",
        f"3 rejected on {topic}; these are the last 2 (see --all)",
    ]
    rejected.command(pipeline_file(), everything=True, as_json=True, kafka=kafka.address)
    printed = capsys.readouterr().out
    assert "\\u202ereason 0" in printed
    listed = map(json.loads, printed.splitlines())
    assert [b64decode(one["value_base64"]) for one in listed] == values
