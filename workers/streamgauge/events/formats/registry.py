"""Looking schemas up. Only the registry's own "no such schema" rejects a record."""

import re
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.formats.wire_format import SchemaId, json_payload, unframe
from streamgauge.pipeline.settings import Pipeline

T = TypeVar("T")

_NO_SUCH_SCHEMA = 40403
_DEFAULTS = {"timeout": 5, "max.retries": 0}
"""The caller retries, and must be able to stop meanwhile."""
_DESCRIPTOR = "serialized"
"""The form that gives a .proto file compiled. Some registries refuse it for other types."""
_READERS = {"avro": "AvroReader", "protobuf": "ProtobufReader"}
"""Modules and their classes. Each needs an extra, and so is imported only when it is met."""
_URL_LOGIN = re.compile(r"//[^,]*@")


class RegistryUnavailableError(StreamgaugeError):
    """The lack of a usable answer from the Schema Registry. Decode the records again later."""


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

    def __init__(self, pipeline: Pipeline) -> None:
        settings, extra = pipeline.schema_registry, pipeline.input.format
        # A client caches by id alone, so each form of a schema's text needs its own.
        self._clients = {form: new_client(settings, extra) for form in (None, _DESCRIPTOR)}
        self._address = without_login(str(settings["url"]))
        self._readers: dict[SchemaId, Callable[[bytes], bytes]] = {}
        self._unusable: dict[SchemaId, str] = {}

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
            # The parsers raise all kinds. The records may well be good, so they wait.
            for client in self._clients.values():
                client.clear_caches()
            raise RegistryUnavailableError(
                f"schema {schema_id} from {self._address} cannot be used: {error!r}"
            ) from error
        return to_json

    def _schema(self, schema_id: SchemaId, form: str | None = None) -> Any:
        def fetch() -> Any:
            try:
                if isinstance(schema_id, int):
                    return self._clients[form].get_schema(schema_id, fmt=form)
                return self._clients[form].get_schema_by_guid(str(schema_id), fmt=form)
            except Exception as error:
                if getattr(error, "error_code", None) == _NO_SUCH_SCHEMA:
                    return None
                raise

        # The registry's ids are positive 32-bit integers, and it has other words for the rest.
        possible = not isinstance(schema_id, int) or 0 < schema_id < 2**31
        if possible and (schema := self._ask(fetch)) is not None:
            return schema
        raise ValueError(f"the Schema Registry has no schema {schema_id}")

    def _references(self, schema: Any, form: str | None, seen: set[str]) -> Iterator[SchemaText]:
        """Each after those that it refers to."""
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                where = (reference.subject, reference.version)
                found = self._ask(self._clients[form].get_version, *where, True, form).schema
                yield from self._references(found, form, seen)
                yield SchemaText(reference.name, found.schema_str)

    def _ask(self, request: Callable[..., T], *arguments: object) -> T:
        try:
            return request(*arguments)
        except Exception as error:
            # Sockets, TLS, logins and a proxy's pages each fail in their own way.
            cause = without_login(str(error))[:200] or type(error).__name__
            raise RegistryUnavailableError(
                f"the Schema Registry at {self._address} is unavailable: {cause}"
            ) from None
