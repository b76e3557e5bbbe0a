"""The clicks' schemas, in a registry that gives them the same ids at every start."""

from typing import Any

from tests.events import serializing
from tests.events.registry_server import RegistryServer

AVRO_ID, PROTOBUF_ID = 1, 2
FIELDS: dict[str, type] = {
    "time": int,
    "user": str,
    "page": str,
    "campaign": int,
    "referrer": str,
    "device": str,
    "status": int,
    "millis": int,
}


def writers(registry: RegistryServer) -> tuple[Any, Any]:
    """Confluent's serializers for Avro and Protobuf, each from a dict to a record."""
    types = {name: "long" if kind is int else "string" for name, kind in FIELDS.items()}
    fields = " ".join(
        serializing.protobuf_field(number, name, "INT64" if kind is int else "STRING")
        for number, (name, kind) in enumerate(FIELDS.items(), 1)
    )
    file = f'name: "click.proto" syntax: "proto3" message_type {{ name: "Click" {fields} }}'
    return (
        serializing.avro_writer(registry, serializing.avro_record("Click", **types)),
        serializing.protobuf_writer(registry, serializing.protobuf_class("Click", file)),
    )


def register(registry: RegistryServer) -> None:
    for write in writers(registry):
        write({name: kind() for name, kind in FIELDS.items()})
