"""Looking schemas up.

A record is rejected only if the registry says that its schema is absent,
or gives one that is invalid. While the registry is at fault, records wait.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.formats.wire_format import SchemaId, json_payload, unframe
from streamgauge.events.values import quoted
from streamgauge.pipeline.settings import PipelineSettings

T = TypeVar("T")

_NOT_FOUND = (40401, 40402, 40403)
"""The registry's own words for no such subject, version and schema."""
_DEFAULTS = {"timeout": 5, "max.retries": 0}
"""The caller retries, and must be able to stop meanwhile."""
_DESCRIPTOR = "serialized"
"""The form that gives a .proto file compiled. Some registries refuse it for other types."""
_READERS = {"avro": "AvroReader", "protobuf": "ProtobufReader"}
"""Modules and their classes. Each needs an extra, and so is imported only when it is met."""
_URL_LOGIN = re.compile(r"//[^,]*@")


class RegistryUnavailableError(StreamgaugeError):
    """The lack of a usable answer from the Schema Registry. Decode the records again later."""


class NotCompiledError(Exception):
    """A .proto file as source text, from a registry that does not compile it."""


class SchemaText(NamedTuple):
    """The source of a schema."""

    name: str
    """What the schema that refers to it calls it."""
    text: str


def without_login(urls: str) -> str:
    return _URL_LOGIN.sub("//", urls)


def _extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise UsageError(f"reading {extra} needs: pip install 'streamgauge[{extra}]'") from error


def new_client(settings: Mapping[str, object], extra: str) -> Any:
    """A SchemaRegistryClient from `[schema_registry]`, for the format `extra`."""
    if not settings.get("url"):
        raise UsageError(f"the format {extra} needs a url under [schema_registry]")
    clients = _extra("confluent_kafka.schema_registry.schema_registry_client", extra)
    try:
        return clients.SchemaRegistryClient({**_DEFAULTS, **settings})
    except (ValueError, TypeError, OSError) as error:
        cause = str(error).partition("Invalid url")
        reason = "the url must start with http:// or https://" if cause[1] else cause[0]
        raise UsageError(f"[schema_registry]: {reason}") from None


class Registry:
    """A Schema Registry client. It reads each record by the schema that wrote it, of any format."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        settings, extra = pipeline.schema_registry, pipeline.input.format
        # A client caches by id alone, so each form of a schema's text needs its own.
        self._clients = {form: new_client(settings, extra) for form in (None, _DESCRIPTOR)}
        self._address = without_login(str(settings["url"]))
        self._readers: dict[SchemaId, Callable[[bytes], bytes]] = {}
        self._unusable: dict[SchemaId, str] = {}
        self._avro: set[SchemaId] = set()

    def forget_unusable(self) -> None:
        """An id that was unknown may have been registered since."""
        self._unusable.clear()

    def to_json(self, record: bytes) -> bytes:
        schema_id, payload = unframe(record)
        if schema_id in self._unusable:
            raise ValueError(self._unusable[schema_id])
        if schema_id not in self._readers:
            try:
                self._readers[schema_id] = self._reader(schema_id)
            except ValueError as error:
                self._unusable[schema_id] = str(error)
                raise
        return self._readers[schema_id](payload)

    def is_avro(self, record: bytes) -> bool:
        """Of a record that has been read."""
        return unframe(record)[0] in self._avro

    def format_of(self, record: bytes) -> str:
        kind = self._schema(unframe(record)[0]).schema_type or "AVRO"
        return "json_schema" if kind == "JSON" else str(kind).lower()

    def _reader(self, schema_id: SchemaId) -> Callable[[bytes], bytes]:
        schema = self._schema(schema_id)
        kind = (schema.schema_type or "AVRO").lower()
        if kind == "json":
            return json_payload
        if kind not in _READERS:
            raise ValueError(f"schema {schema_id} is of the unknown type {kind}")
        reader = getattr(_extra(f"streamgauge.events.formats.{kind}", kind), _READERS[kind])
        form = _DESCRIPTOR if kind == "protobuf" else None
        schema = self._schema(schema_id, form)
        texts = [*self._references(schema, form, set()), SchemaText("", schema.schema_str)]
        try:
            to_json: Callable[[bytes], bytes] = reader(texts).to_json
        except Exception as error:
            # The parsers raise all kinds. Once the schema is corrected, it must be fetched again.
            for client in self._clients.values():
                client.clear_caches()
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            if isinstance(error, NotCompiledError | ImportError) or not schema.schema_str:
                # The fault is the registry's or this installation's, and the records may be good.
                raise RegistryUnavailableError(
                    f"schema {schema_id} from {self._address} cannot be used: {cause}"
                ) from error
            raise ValueError(f"schema {schema_id} is invalid: {cause}") from None
        if kind == "avro":
            self._avro.add(schema_id)
        return to_json

    def _schema(self, schema_id: SchemaId, form: str | None = None) -> Any:
        client, schema = self._clients[form], None
        if not isinstance(schema_id, int):
            schema = self._ask(lambda: client.get_schema_by_guid(str(schema_id), fmt=form))
        elif 0 < schema_id < 2**31:  # The registry has other words for ids that it cannot have.
            schema = self._ask(lambda: client.get_schema(schema_id, fmt=form))
        if schema is None:
            raise ValueError(f"the Schema Registry has no schema {schema_id}")
        return schema

    def _references(self, schema: Any, form: str | None, seen: set[str]) -> Iterator[SchemaText]:
        """Each after those that it refers to."""
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                where = (reference.subject, reference.version)
                found = self._ask(self._clients[form].get_version, *where, True, form)
                if found is None:
                    raise ValueError(
                        f"the record's schema refers to version {reference.version} of "
                        f"{quoted(str(reference.subject))}, which the Schema Registry lacks"
                    )
                yield from self._references(found.schema, form, seen)
                yield SchemaText(reference.name, found.schema.schema_str)

    def _ask(self, request: Callable[..., T], *arguments: object) -> T | None:
        """None if the registry says that there is no such thing."""
        try:
            return request(*arguments)
        except Exception as error:
            if getattr(error, "error_code", None) in _NOT_FOUND:
                return None
            # Sockets, TLS, logins and a proxy's pages each fail in their own way.
            cause = without_login(str(error))[:200] or type(error).__name__
            raise RegistryUnavailableError(
                f"the Schema Registry at {self._address} is unavailable: {cause}"
            ) from None
