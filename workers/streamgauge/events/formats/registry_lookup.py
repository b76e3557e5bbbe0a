"""From the id or GUID in a record to the texts of its schema, across registries that differ.

Confluent's has contexts, each with ids of its own, and looks beyond the default one only when it
is given a subject. Karapace has no GUIDs, and compiles a .proto file only when asked by id.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from msgspec.structs import replace

from streamgauge.events.formats.registry_api import (
    RegisteredSchema,
    RegistryApi,
    RegistryUnavailableError,
    SchemaReference,
    version_path,
)
from streamgauge.events.formats.wire_format import SchemaId
from streamgauge.events.values import quoted

MOST_REFERENCES = 1000

_COMPILED = "serialized"
"""The form that gives a .proto file compiled. Some registries refuse it for other types."""
_BASE64 = re.compile(r"[A-Za-z0-9+/=\s]+")
_CONTEXT = re.compile(r":\.[^:]*:")
_NO_SUCH_ROUTE = (404, 405, 501)
_FORBIDDEN = 403


class SchemaText(NamedTuple):
    """The source of a schema, or a .proto file compiled, in base64."""

    name: str
    """What the schema that refers to it calls it."""
    text: str


class SchemaLookup:
    """The search for the schemas of records that belong to the given subjects.

    Its methods raise ValueError where a record is to be rejected, and RegistryUnavailableError
    where it is to wait.
    """

    def __init__(self, api: RegistryApi, subjects: Sequence[str]) -> None:
        self._api, self._subjects = api, subjects
        self._lacks_guids = False

    def forget(self) -> None:
        """The registry may have been upgraded since."""
        self._lacks_guids = False

    def find(self, schema_id: SchemaId) -> RegisteredSchema:
        found = None
        if not isinstance(schema_id, int):
            found = self._by_guid(f"schemas/guids/{schema_id}")
        elif 0 < schema_id < 2**31:  # The registry has other words for ids that it cannot have.
            found = self._by_id(schema_id)
        if found is None:
            raise ValueError(f"the Schema Registry has no schema {schema_id}")
        return found

    def texts(self, schema_id: SchemaId, main: RegisteredSchema) -> list[SchemaText]:
        """The schema and all that it refers to, each after those that it refers to."""
        texts: list[SchemaText] = []
        seen: set[str | None] = set()
        trail = [("", main, _references(main))]
        while trail:
            name, schema, references = trail[-1]
            reference = next((one for one in references if one.name not in seen), None)
            if reference is None:
                trail.pop()
                texts.append(
                    SchemaText(name, self._text(schema.id if trail else schema_id, schema))
                )
                continue
            seen.add(reference.name)
            if len(seen) > MOST_REFERENCES:
                raise ValueError(
                    f"schema {schema_id} refers to more than {MOST_REFERENCES:,} others"
                )
            referred = self._referred(reference, schema)
            trail.append((str(reference.name), referred, _references(referred)))
        return texts

    def _by_id(self, schema_id: int) -> RegisteredSchema | None:
        path, answers = f"schemas/ids/{schema_id}", {}
        for subject in self._subjects:
            try:
                if found := self._api.schema(path, subject=subject):
                    answers[subject] = found
            except RegistryUnavailableError as error:
                # A user whose subjects are named after records may have no right to this one.
                if error.status != _FORBIDDEN:
                    raise
        if not answers:
            return self._api.schema(path)
        if len({(one.schema, one.references) for one in answers.values()}) == 1:
            subject, found = next(iter(answers.items()))
            if not found.references:
                # A subject that gave this schema will give it again, in another form.
                return replace(found, subject=subject)
        return self._in_own_context(schema_id, answers)

    def _in_own_context(
        self, schema_id: int, answers: dict[str, RegisteredSchema]
    ) -> RegisteredSchema:
        """For a subject that lacks the id, the registry answers from the default context."""
        own: dict[str, RegisteredSchema] = {}
        for subject, found in answers.items():
            for name in [found.subject] if found.subject else self._subjects_of(schema_id, subject):
                if name.removeprefix(_context(name)) == subject:
                    own[_context(name)] = replace(found, subject=name)
        candidates = own or answers
        if len({(one.schema, one.references) for one in candidates.values()}) > 1:
            names = " and ".join(one.subject or name for name, one in candidates.items())
            raise RegistryUnavailableError(
                f"{self._api.name} has different schemas with the id {schema_id}, for {names}: "
                "give each context a pipeline of its own, whose url ends in /contexts/NAME"
            )
        return next(iter(candidates.values()))

    def _subjects_of(self, schema_id: int, subject: str | None) -> list[str]:
        try:
            return self._api.subjects_of(schema_id, subject)
        except RegistryUnavailableError as error:
            if error.status not in (*_NO_SUCH_ROUTE, _FORBIDDEN):
                raise
        return []

    def _by_guid(self, path: str) -> RegisteredSchema | None:
        if self._lacks_guids:
            return None
        # The second request shows that the first did not just meet a passing fault.
        for is_confirmed in (False, True):
            try:
                found = self._api.schema(path)
            except RegistryUnavailableError as error:
                if error.status not in _NO_SUCH_ROUTE or not (is_confirmed or self._is_guidless()):
                    raise
            else:
                return self._with_context(found) if found and found.references else found
        self._lacks_guids = True
        return None

    def _with_context(self, found: RegisteredSchema) -> RegisteredSchema:
        """A GUID is the same in every context, so the answer need not name one."""
        for subject in () if found.subject else self._subjects:
            with suppress(RegistryUnavailableError):
                latest = self._api.schema(version_path(subject, "latest"))
                if latest is not None:
                    return replace(found, subject=latest.subject)
        return found

    def _is_guidless(self) -> bool:
        """Whether a registry answers at this URL, and gives its schemas no GUIDs."""
        answers = []
        for path in ("schemas/ids/1", *(version_path(one, "latest") for one in self._subjects)):
            try:
                answers.append(self._api.schema(path))
            except RegistryUnavailableError as error:
                if error.status != _FORBIDDEN:
                    return False
        return bool(answers) and not any(one.guid for one in answers if one)

    def _referred(self, reference: SchemaReference, parent: RegisteredSchema) -> RegisteredSchema:
        subject, version = reference.subject, reference.version
        if not reference.name or not subject or version is None:
            raise ValueError("the record's schema has a reference without name, subject or version")
        if not _context(subject):
            subject = _context(parent.subject or "") + subject
        form = _COMPILED if parent.kind == "protobuf" else None
        found = self._api.schema(version_path(subject, version), deleted="true", format=form)
        if found is None:
            raise ValueError(
                f"the record's schema refers to version {version} of {quoted(subject)}, "
                "which the Schema Registry lacks"
            )
        return replace(found, subject=found.subject or subject)

    def _text(self, schema_id: SchemaId | None, schema: RegisteredSchema) -> str:
        if schema.kind != "protobuf" or _BASE64.fullmatch(schema.schema):
            return schema.schema
        path = f"schemas/{'ids' if isinstance(schema_id, int) else 'guids'}/{schema_id}"
        compiled = None
        if schema_id is not None:
            compiled = self._api.schema(path, subject=schema.subject, format=_COMPILED)
        if compiled is None or not _BASE64.fullmatch(compiled.schema):
            raise RegistryUnavailableError(
                f"{self._api.name} does not give /{path} compiled: reading Protobuf needs a "
                f"registry that honours ?format={_COMPILED}, and a proxy that passes it on"
            )
        return compiled.schema


def _references(schema: RegisteredSchema) -> Iterator[SchemaReference]:
    return iter(schema.references or ())


def _context(subject: str) -> str:
    """The `:.name:` that it starts with, if any."""
    return found[0] if (found := _CONTEXT.match(subject)) else ""
