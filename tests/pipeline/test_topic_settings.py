"""`[topics]` in a pipeline file."""

import pytest

from streamgauge.engine.loading import parse_pipeline
from streamgauge.errors import StreamgaugeError
from tests.rig.pipelines import EVENT_COUNT, pipeline_text


def load(lines):
    return parse_pipeline(f"{pipeline_text(EVENT_COUNT)}\n[topics]\n{lines}\n")


def test_a_name_may_be_quoted_or_not():
    pipeline = load('replication.factor = 3\n"retention.ms" = -1')
    assert pipeline.topic_settings == {"replication.factor": 3, "retention.ms": -1}


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ("replication_factor = 3", "is not set here: choose from replication.factor"),
        ('cleanup.policy = "delete"', "is not set here"),
        ("unclean.leader.election.enable = false", "is not set here"),
        ('retention.ms = "7d"', "must be a whole number"),
        ("replication.factor = 0", "is out of range"),
        ("replication.factor = 2\nmin.insync.replicas = 3", "is above replication.factor"),
    ],
)
def test_a_refusal_names_its_cause(lines, problem):
    with pytest.raises(StreamgaugeError, match=problem):
        load(lines)
