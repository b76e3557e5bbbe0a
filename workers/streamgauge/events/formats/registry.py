"""Reading records by the schemas that a Schema Registry has for them.

A record is rejected only if the registry says that its schema is absent,
or gives one that is invalid. While the registry or this installation is at fault, records wait.
"""

from importlib import import_module
from typing import Protocol

import msgspec

from streamgauge.errors import UsageError
from streamgauge.events.formats.registry_api import (
    RegistryApi,
    RegistryUnavailableError,
    install_advice,
    new_client,
    without_login,
)
from streamgauge.events.formats.registry_lookup import SchemaLookup, SchemaText
from streamgauge.events.formats.schema_types import RecordSchema, SchemaType
from streamgauge.events.formats.wire_format import SchemaId, unframe
from streamgauge.pipeline.settings import PipelineSettings

__all__ = [
    "Registry",
    "RegistryUnavailableError",
    "SchemaText",
    "input_subjects",
    "new_client",
    "without_login",
]

_READERS = {"avro": "AvroReader", "protobuf": "ProtobufReader"}
"""Modules and their classes. Each needs an extra, and so is imported only when it is met."""


class MissingReaderError(RegistryUnavailableError, UsageError):
    """A schema that needs a package which is not installed. Its records may well be good."""


class _SchemaReader(Protocol):
    def to_json(self, payload: bytes) -> bytes: ...

    def types_of(self, payload: bytes) -> tuple[int, list[SchemaType]]:
        """How many of its first bytes choose the type of the rest, and that type."""


def input_subjects(pipeline: PipelineSettings) -> list[str]:
    """The subjects named after the input topics: the values', and the keys' if they are read."""
    paths = pipeline.graph.event_paths((*pipeline.all_paths, pipeline.input.time or ""))
    parts = ("value", "key") if any(path.startswith("$key") for path in paths) else ("value",)
    return [f"{topic}-{part}" for part in parts for topic in pipeline.input.topics]


class Registry:
    """A Schema Registry client. It reads each record by the schema that wrote it, of any format."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        api = RegistryApi(pipeline.schema_registry, pipeline.input.format)
        self._lookup = SchemaLookup(api, input_subjects(pipeline))
        self._readers: dict[SchemaId, _SchemaReader] = {}
        self._unusable: dict[SchemaId, str] = {}
        self._kinds: dict[SchemaId, str] = {}

    def forget_unusable(self) -> None:
        """An id that was unknown may have been registered since."""
        self._unusable.clear()
        self._lookup.forget()

    def to_json(self, record: bytes) -> bytes:
        schema_id, payload = unframe(record)
        if schema_id not in self._readers:
            self.load(schema_id)
        return self._readers[schema_id].to_json(payload)

    def schema_of(self, record: bytes) -> RecordSchema:
        """For the compiled core. Raises as `load` does."""
        schema_id, payload = unframe(record)
        if schema_id not in self._readers:
            self.load(schema_id)
        chosen_by, types = self._readers[schema_id].types_of(payload)
        prefix = record[: len(record) - len(payload) + chosen_by]
        return RecordSchema(prefix, self._kinds[schema_id], types)

    def load(self, schema_id: SchemaId) -> None:
        """Raises ValueError if its records are to be rejected, or RegistryUnavailableError."""
        if schema_id not in self._unusable:
            try:
                self._readers[schema_id] = self._reader(schema_id)
                return
            except ValueError as error:
                # It may quote the schema, and must be fit to send as UTF-8.
                self._unusable[schema_id] = str(error).encode(errors="backslashreplace").decode()
        raise ValueError(self._unusable[schema_id])

    def is_avro(self, record: bytes) -> bool:
        """Of a record that has been read."""
        return self._kinds[unframe(record)[0]] == "avro"

    def format_of(self, record: bytes) -> str:
        kind = self._lookup.find(unframe(record)[0]).kind
        return "json_schema" if kind == "json" else kind

    def _reader(self, schema_id: SchemaId) -> _SchemaReader:
        schema = self._lookup.find(schema_id)
        kind = self._kinds[schema_id] = schema.kind
        if kind == "json":
            return _JsonSchemaReader()
        if kind not in _READERS:
            raise ValueError(f"schema {schema_id} is of the unknown type {kind[:200]}")
        texts = self._lookup.texts(schema_id, schema)
        try:
            module = import_module(f"streamgauge.events.formats.{kind}")
        except Exception as error:
            # A package that does not fit another fails to import with errors of its own.
            raise MissingReaderError(f"schema {schema_id}: {install_advice(kind)}") from error
        try:
            reader: _SchemaReader = getattr(module, _READERS[kind])(texts)
        except ImportError as error:
            raise MissingReaderError(
                f"schema {schema_id} cannot be used: {error}. Upgrade protobuf, confluent-kafka "
                "and googleapis-common-protos, or register that file as a reference"
            ) from error
        except Exception as error:
            # The parsers raise all kinds.
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            raise ValueError(f"schema {schema_id} is invalid: {cause}") from None
        return reader


class _JsonSchemaReader:
    def to_json(self, payload: bytes) -> bytes:
        """A key in another format may start like a JSON schema's id, and must keep those bytes."""
        if not payload.lstrip().startswith((b"{", b"[", b"\xef\xbb\xbf")):
            try:
                msgspec.json.decode(payload)
            except ValueError:
                raise ValueError("not JSON, though its schema is a JSON Schema") from None
        return payload

    def types_of(self, payload: bytes) -> tuple[int, list[SchemaType]]:
        return 0, []
