"""Requests to a Schema Registry, and what each of its failures means.

Only the registry's own error codes say that a schema is absent or invalid. A bare HTTP status may
come from a proxy or a wrong URL, and says nothing about a record.
"""

import re
from collections.abc import Mapping
from importlib import import_module
from typing import Any
from urllib.parse import quote

import msgspec

from streamgauge.errors import StreamgaugeError, UsageError

_ABSENT = (40401, 40402, 40403)
"""No such subject, version and schema."""
_INVALID = (42201, 42202, 42208, 42209)
"""An invalid schema, version and subject, and a schema that is too large."""
_DEFAULTS = {"timeout": 5, "max.retries": 0}
"""The caller retries, and must be able to stop meanwhile."""
_URL_LOGIN = re.compile(r"//[^,]*@")
_CHECK_URL = "check the url under [schema_registry], and any proxy before the registry"
_ADVICE = {
    401: "check the login under [schema_registry]",
    403: "let this user read the schema's subject",
    429: "raise the registry's limit on requests",
    500: "if it fails for this schema alone, repair it, or delete it to have its records rejected",
}


class RegistryUnavailableError(StreamgaugeError):
    """The lack of a usable answer from the Schema Registry. Decode the records again later."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """HTTP's, if there was a response."""


class SchemaReference(msgspec.Struct, frozen=True):
    """One schema's mention of another."""

    name: str | None = None
    subject: str | None = None
    version: int | None = None


class RegisteredSchema(msgspec.Struct, frozen=True, rename="camel"):
    """A schema as a registry gives it. Registries differ in which other fields they send."""

    schema: str
    schema_type: str | None = None
    references: tuple[SchemaReference, ...] | None = None
    subject: str | None = None
    id: int | None = None
    guid: str | None = None

    @property
    def kind(self) -> str:
        return (self.schema_type or "AVRO").lower()


def without_login(urls: str) -> str:
    return _URL_LOGIN.sub("//", urls)


def install_advice(extra: str) -> str:
    return f"reading {extra} needs: pip install 'streamgauge[{extra}]'"


def new_client(settings: Mapping[str, object], extra: str) -> Any:
    """A SchemaRegistryClient from `[schema_registry]`, for the format `extra`."""
    if not settings.get("url"):
        raise UsageError(f"the format {extra} needs a url under [schema_registry]")
    try:
        clients = import_module("confluent_kafka.schema_registry.schema_registry_client")
    except ImportError as error:
        raise UsageError(install_advice(extra)) from error
    try:
        return clients.SchemaRegistryClient({**_DEFAULTS, **settings})
    except (ValueError, TypeError, OSError) as error:
        cause = str(error).partition("Invalid url")
        reason = "the url must start with http:// or https://" if cause[1] else cause[0]
        raise UsageError(f"[schema_registry]: {reason}") from None


def version_path(subject: str, version: int | str) -> str:
    return f"subjects/{quote(subject, safe='')}/versions/{version}"


class RegistryApi:
    """The registry's GET requests, uncached.

    Each gives None for what the registry says is absent, raises ValueError for what it says is
    invalid, and raises RegistryUnavailableError for any other failure.
    """

    def __init__(self, settings: Mapping[str, object], extra: str) -> None:
        # The client's public methods drop a schema's subject, which holds its context, and
        # cache one form of its text for all. This part of it does the logins and TLS.
        self._http = new_client(settings, extra)._rest_client
        self.name = f"the Schema Registry at {without_login(str(settings['url']))}"

    def schema(self, path: str, **query: str | None) -> RegisteredSchema | None:
        found: RegisteredSchema | None = self._get(path, query, RegisteredSchema)
        if found is not None and not found.schema:
            raise self._unavailable(path, "the schema is empty", _CHECK_URL)
        return found

    def subjects_of(self, schema_id: int, subject: str | None) -> list[str]:
        """Those that have the id, in the context where `subject` leads the registry."""
        query = {"subject": subject, "deleted": "true"}
        uses = self._get(f"schemas/ids/{schema_id}/versions", query, list[SchemaReference])
        return [use.subject for use in uses or () if use.subject]

    def _get(self, path: str, query: Mapping[str, str | None], shape: Any) -> Any:
        given = {name: value for name, value in query.items() if value is not None}
        try:
            return msgspec.convert(self._http.get(path, given), shape)
        except Exception as error:
            # Sockets, TLS, logins and a proxy's pages each fail in their own way.
            code = getattr(error, "error_code", None)
            status = getattr(error, "http_status_code", 0)
            cause = " ".join(without_login(str(error)).split())[:200] or type(error).__name__
        if code in _ABSENT:
            return None
        if code in _INVALID:
            raise ValueError(f"the Schema Registry refuses /{path}: {cause}")
        raise self._unavailable(path, cause, _ADVICE.get(status, _CHECK_URL), status or None)

    def _unavailable(
        self, path: str, cause: str, advice: str, status: int | None = None
    ) -> RegistryUnavailableError:
        message = f"{self.name} is unavailable: {cause}, asked for /{path}; {advice}"
        return RegistryUnavailableError(message, status)
