"""Records of rows, read by code that is not ours wherever there is some."""

import json
from datetime import UTC, datetime, timedelta

from confluent_kafka.schema_registry import topic_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.events.serializing import client

FOR_SINKS = ("connect_json", "avro")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TYPES = {"string": str, "int64": int, "double": float, "boolean": bool}


def decoder(format, registry):
    """From a record's value to a dict, in which timestamps are datetimes."""
    if format == "avro":
        settings = {"subject.name.strategy": topic_subject_name_strategy}
        deserializer = AvroDeserializer(client(registry), conf=settings)
        return lambda value: deserializer(value, SerializationContext("rows", MessageField.VALUE))
    return _from_connect if format == "connect_json" else json.loads


def _from_connect(value):
    """Holds the payload to its schema. tests/deployment gives it to Kafka Connect itself."""
    record = json.loads(value)
    assert list(record) == ["schema", "payload"]
    fields, row = record["schema"]["fields"], record["payload"]
    assert [field["field"] for field in fields] == list(row)
    for field in fields:
        value = row[field["field"]]
        assert field["optional"] if value is None else type(value) is _TYPES[field["type"]]
        if field.get("name") == "org.apache.kafka.connect.data.Timestamp":
            row[field["field"]] = _EPOCH + timedelta(milliseconds=value)
    return row
