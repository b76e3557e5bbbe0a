"""Today's commands, worker and publisher on the Redis and Kafka that a release left.

These tests are in one file so that they share one restored broker, also under xdist.
"""

import pytest

from tests.compatibility.comparison import assert_compatible
from tests.compatibility.upgrade import resume_all

# The first test waits for the whole upgrade, on a machine that may be busy with other tests.
pytestmark = pytest.mark.timeout(900)

WARNINGS_OF_LOST_STATE = {
    "interrupted",
    "partition_missing",
    "rebuilding",
    "rebuilt_changed",
    "records_lost",
    "recounted",
}


@pytest.fixture(scope="module")
def today(release, kafka_jars, tmp_path_factory):
    return resume_all(release, tmp_path_factory.mktemp("upgrade"))


@pytest.fixture(scope="module")
def assert_as_recorded(release, today):
    recorded = release.by_pipeline("resumed.json.xz")

    def compare(*parts):
        expected = {name: {part: seen[part] for part in parts} for name, seen in recorded.items()}
        assert_compatible(expected, today)

    return compare


def test_commands_answer_from_the_stored_state_as_the_release_did(assert_as_recorded):
    assert_as_recorded("stored answers")


def test_the_api_answers_from_the_stored_state_as_the_release_did(assert_as_recorded):
    assert_as_recorded("stored replies")


def test_a_worker_counts_on_to_the_answers_that_the_release_reached(assert_as_recorded):
    assert_as_recorded("further answers")


def test_a_publisher_serves_and_publishes_what_the_release_did(assert_as_recorded):
    assert_as_recorded("further replies", "snapshots", "watch")


def test_only_the_alerts_that_the_further_events_cause_are_sent(assert_as_recorded):
    assert_as_recorded("new alerts")


def test_only_the_further_events_are_forwarded_and_rejected(assert_as_recorded):
    assert_as_recorded("new copies")


def test_an_upgrade_is_not_taken_for_an_edit_or_a_loss_of_state(today):
    for name, seen in today.items():
        assert seen["new edits"] == [], name
        assert not WARNINGS_OF_LOST_STATE.intersection(seen["new warnings"]), name


def test_the_services_keep_their_probes_metrics_log_fields_and_announcements(assert_as_recorded):
    assert_as_recorded("worker", "publisher", "partials")
