"""The core reads several bytes at a time, so each length of a number or a text is a case."""

import json

import pytest

from tests.events.making import make_batch, pipeline_reading, texts_of
from tests.events.serializing import (
    avro_record,
    avro_writer,
    protobuf_class,
    protobuf_field,
    protobuf_writer,
    reading,
)

NUMBERS = [sign * int("1234567890123456789"[:count]) for sign in (1, -1) for count in range(1, 20)]
NUMBERS += [2**bits + step for bits in range(1, 63) for step in (-1, 0)]
TEXTS = ["x" * count + last for count in range(70) for last in ("y", "é")]
EVENTS = [{"n": number, "s": "x"} for number in NUMBERS] + [{"n": 1, "s": one} for one in TEXTS]


@pytest.fixture(params=["json", "avro", "protobuf"])
def written(request, registry, either_core):
    """A pipeline, and the records of the events in its format."""
    if request.param == "json":
        return pipeline_reading("n", "s"), [
            json.dumps(one, ensure_ascii=False).encode() for one in EVENTS
        ]
    if request.param == "avro":
        write = avro_writer(registry, avro_record(n="long", s="string"))
    else:
        fields = protobuf_field(1, "n", "INT64") + protobuf_field(2, "s", "STRING")
        file = f'name: "e.proto" syntax: "proto3" message_type {{ name: "E" {fields} }}'
        write = protobuf_writer(registry, protobuf_class("E", file))
    return reading(registry, request.param, "n", "s"), list(map(write, EVENTS))


def test_values_of_every_length_are_read(written):
    batch = make_batch(*written)
    assert texts_of(batch, "n") == [str(event["n"]) for event in EVENTS]
    assert texts_of(batch, "s") == [event["s"] for event in EVENTS]


def test_a_record_that_is_cut_short_is_not_completed_by_the_next(written):
    pipeline, records = written
    parts = [part for record in records for part in (record, record[:-1], record[-1:])]
    assert make_batch(pipeline, parts).usable.tolist() == [True, False, False] * len(records)
