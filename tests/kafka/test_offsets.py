"""Version 1 of the commit metadata, as docs/storage.md gives it."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from confluent_kafka import OFFSET_INVALID, KafkaError, KafkaException

from streamgauge.errors import NewerFormatError
from streamgauge.kafka.offsets import log_starts, offset_in, read_metadata
from streamgauge.pipeline.names import TopicPartition

METADATA = '{"streamgauge":1,"topic_id":"t","first_offset":5,"records":9,"first_partitions":4}'


def test_commit_metadata_of_version_1_is_read_and_that_of_other_tools_is_passed_over():
    assert (read_metadata(METADATA).first_offset, read_metadata(METADATA).records) == (5, 9)
    assert [read_metadata(text) for text in (None, "", "someone's note", "{}")] == [None] * 4


def test_a_later_version_is_refused():
    with pytest.raises(NewerFormatError):
        read_metadata('{"streamgauge":2}')


@pytest.mark.parametrize("offset", [-1, OFFSET_INVALID])
def test_an_offset_below_zero_is_no_answer(offset):
    known, unknown = Future(), Future()
    known.set_result(SimpleNamespace(offset=0))
    unknown.set_result(SimpleNamespace(offset=offset))
    assert offset_in(known) == 0
    with pytest.raises(KafkaException, match="LEADER_NOT_AVAILABLE"):
        offset_in(unknown)


def test_a_failed_answer_keeps_no_traceback_that_leads_back_to_it():
    failed = Future()
    failed.set_exception(KafkaException(KafkaError(KafkaError._TRANSPORT)))
    with pytest.raises(KafkaException, match="_TRANSPORT"):
        offset_in(failed)
    assert failed.exception().__traceback__ is None


def failing_once(code):
    """Stands for the admin client, to test the rule on which errors are waited out."""
    answers = [Future(), Future()]
    answers[0].set_exception(KafkaException(KafkaError(code)))
    answers[1].set_result(SimpleNamespace(offset=7))
    return SimpleNamespace(list_offsets=lambda wanted, **_: dict.fromkeys(wanted, answers.pop(0)))


@pytest.mark.parametrize(
    "name",
    [
        *("UNKNOWN_LEADER_EPOCH", "FENCED_LEADER_EPOCH", "NOT_LEADER_FOR_PARTITION"),
        *("KAFKA_STORAGE_ERROR", "REPLICA_NOT_AVAILABLE", "REQUEST_TIMED_OUT", "_TRANSPORT"),
    ],
)
def test_an_offset_is_asked_for_again_while_its_leader_moves(name):
    tp = TopicPartition("t", 0)
    assert log_starts(failing_once(getattr(KafkaError, name)), [tp]) == {tp: 7}


def test_an_offset_that_is_denied_is_not_asked_for_again():
    with pytest.raises(KafkaException, match=r"partition 0 of t.*authorization"):
        log_starts(failing_once(KafkaError.TOPIC_AUTHORIZATION_FAILED), [TopicPartition("t", 0)])
