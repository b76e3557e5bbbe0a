"""Checks parsed TOML against the structs, so that a refusal can name the key and the fix.

msgspec would refuse the same documents, but without a nearest key, and without the names of
queries in its paths.
"""

import math
import re
from collections.abc import Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cache, reduce
from operator import or_
from types import GenericAlias
from typing import Any, cast

import msgspec
from msgspec import inspect as types

from streamgauge.pipeline.errors import Key, SettingError, nearest, quoted, spelled
from streamgauge.pipeline.limits import TOPIC_SETTINGS
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.pipeline.tables import FORMULA, Formula, TableSettings
from streamgauge.pipeline.variables import Variables

Kinds = Sequence[type[Query]]

_type_info = cache(types.type_info)
_CLIENT_TABLES = ("kafka", "topics", "schema_registry")
_LONGEST_ALIAS = 40
_SYNONYMS = {"gte": "ge", "lte": "le", "neq": "ne", "group_by": "by", "topics": "topic"}
_SCALARS: dict[type, tuple[type, str]] = {
    types.BoolType: (bool, "true or false"),
    types.IntType: (int, "a whole number"),
    types.FloatType: (float, "a number"),
    types.StrType: (str, "a string in quotes"),
}


def to_pipeline(document: dict[str, Any], kinds: Kinds, variables: Variables) -> PipelineSettings:
    """Raises SettingError."""
    for name in _CLIENT_TABLES:
        if isinstance(document.get(name), dict):
            document = {**document, name: _with_dotted_names(document[name], name)}
    if isinstance(document.get("topics"), dict):
        _require_topic_settings(document["topics"])
    struct = pipeline_type(*kinds)
    return msgspec.convert(_fit(document, _type_info(struct), (), variables), struct)


@cache
def pipeline_type(*kinds: type[Query]) -> type[PipelineSettings]:
    """`PipelineSettings`, with each of its queries and columns of one of these kinds."""
    kind = reduce(or_, kinds)
    table = _narrowed(TableSettings, [("columns", _by_name(kind | Formula))])
    fields: list[Any] = [("queries", _by_name(kind), {}), ("tables", _by_name(table), {})]
    return cast(type[PipelineSettings], _narrowed(PipelineSettings, fields, "Pipeline"))


def _by_name(kind: Any) -> GenericAlias:
    return GenericAlias(dict, (str, kind))


def _narrowed(
    base: type[msgspec.Struct], fields: list[Any], name: str = ""
) -> type[msgspec.Struct]:
    """The JSON Schema has it under `name`, or else under that of `base`."""
    namespace = {"__doc__": base.__doc__}
    return msgspec.defstruct(
        name or base.__name__, fields, bases=(base,), namespace=namespace, kw_only=True
    )


def _with_dotted_names(table: dict[str, Any], title: str) -> dict[str, Any]:
    """TOML reads an unquoted `bootstrap.servers` as a nested table."""
    flat: dict[str, Any] = {}
    pending = list(table.items())
    for name, value in pending:
        if isinstance(value, dict):
            pending += [(f"{name}.{inner}", held) for inner, held in value.items()]
        elif name in flat:
            raise SettingError((title, name), "is set twice: keep one")
        else:
            flat[name] = value
    return flat


def _require_topic_settings(table: dict[str, Any]) -> None:
    """Before the types, since Kafka has other settings whose values are no numbers."""
    for name in table:
        if name not in TOPIC_SETTINGS:
            problem = f"is not set here: choose from {', '.join(TOPIC_SETTINGS)}"
            raise SettingError(("topics", name), problem)


def _fit(value: Any, wanted: types.Type, key: Key, variables: Variables) -> Any:
    if isinstance(wanted, types.Metadata):
        if not isinstance(value, str):
            raise SettingError(key, f"must be {(wanted.extra or {})['quoted_form']}")
        wanted = wanted.type
    choices = wanted.types if isinstance(wanted, types.UnionType) else (wanted,)
    structs = [choice for choice in choices if isinstance(choice, types.StructType)]
    if isinstance(value, dict) and structs:
        return _fit_table(value, structs, key, variables)
    for choice in choices:
        if isinstance(value, dict) and isinstance(choice, types.DictType):
            return {
                name: _fit(held, choice.value_type, (*key, name), variables)
                for name, held in value.items()
            }
        if isinstance(value, list) and isinstance(choice, types.VarTupleType):
            return [
                _fit(held, choice.item_type, (*key, index), variables)
                for index, held in enumerate(value)
            ]
    return _fit_scalar(value, choices, key, variables)


def _fit_scalar(value: Any, choices: tuple[types.Type, ...], key: Key, variables: Variables) -> Any:
    allowed = [_SCALARS[type(choice)][0] for choice in choices if type(choice) in _SCALARS]
    if isinstance(value, str):
        text = variables.expand(value, key)
        for choice in choices:
            if isinstance(choice, types.LiteralType):
                return _one_of(text, [str(word) for word in choice.values], key)
        value = text if text == value or str in allowed else _unquoted(text)
    if isinstance(value, float) and not math.isfinite(value):
        raise SettingError(key, "must be a finite number")
    if type(value) is int and not -(2**63) <= value < 2**64:
        raise SettingError(key, "is too large for 64 bits: write a value this long as a string")
    if type(value) in allowed or (type(value) is int and float in allowed):
        return value
    if isinstance(value, float) and int in allowed and value.is_integer() and abs(value) < 2**63:
        return int(value)
    raise SettingError(key, _wrong_type(value, choices, key))


def _wrong_type(value: object, choices: tuple[types.Type, ...], key: Key) -> str:
    if key == ("filters",):
        return "start each filter with [[filters]], and give it a `name`"
    if key[0] == "queries" and len(key) <= 2:
        return "start each query with a heading of its name: [queries.NAME]"
    if key[0] == "tables" and len(key) <= 2:
        return "start each table with a heading of its name: [tables.NAME]"
    if key[-2:-1] == ("columns",) and len(key) == 4:
        return 'write a column as { kind = "..." } or { formula = "..." }'
    if key[-2:-1] == ("where",) and isinstance(value, list):
        return "to match any of several values, write { in = [...] }"
    forms = " or ".join(dict.fromkeys(filter(None, map(_form, choices))))
    in_quotes = isinstance(value, str) and not isinstance(_unquoted(value), str)
    return f"must be {forms}, without quotes" if in_quotes else f"must be {forms}"


def _unquoted(text: str) -> Any:
    """A variable can only be written in a string, even where a number or a boolean is wanted."""
    try:
        return msgspec.json.decode(text, type=bool | int | float)
    except msgspec.DecodeError:
        return text


def _form(choice: types.Type) -> str | None:
    if isinstance(choice, types.StructType | types.DictType):
        return "a table"
    if isinstance(choice, types.VarTupleType):
        return "a list in brackets"
    if isinstance(choice, types.LiteralType):
        return "one of " + ", ".join(quoted(str(word)) for word in choice.values)
    return _SCALARS[type(choice)][1] if type(choice) in _SCALARS else None


def _one_of(word: str, known: list[str], key: Key) -> str:
    if word in known:
        return word
    guess = nearest(word, known)
    hint = f"did you mean {quoted(guess)}? Choose" if guess else "choose"
    raise SettingError(
        key, f"{quoted(word)} is unknown: {hint} from {', '.join(map(quoted, known))}"
    )


def _one_kind(word: str, kinds: dict[str, types.StructType], key: Key) -> str:
    """Another system's name for a kind is refused with ours, and with what ours answers."""
    owners = {
        alias.replace("_", ""): tag
        for tag, struct in kinds.items()
        for alias in [tag, *vars(struct.cls).get("aliases", "").split()]
    }
    name = re.sub("[-_ ]", "", word.lower())
    found = [alias for alias in owners if fnmatchcase(name, alias)]
    found = found or get_close_matches(name[:_LONGEST_ALIAS], owners, n=1, cutoff=0.8)
    if word in kinds or not found:
        return _one_of(word, list(kinds), key)
    tag = owners[found[0]]
    meaning = (kinds[tag].cls.__doc__ or "").partition("\n")[0]
    raise SettingError(key, f"{quoted(word)} is unknown: did you mean {quoted(tag)}? {meaning}")


def _fit_table(
    table: dict[str, Any], structs: list[types.StructType], key: Key, variables: Variables
) -> dict[str, Any]:
    struct, fitted = structs[0], {}
    if struct.tag_field is not None:
        kinds = {str(each.tag): each for each in structs}
        kind = table.get("kind", FORMULA if FORMULA in kinds and FORMULA in table else None)
        if not isinstance(kind, str):
            raise SettingError((*key, "kind"), f"set it to one of {', '.join(map(quoted, kinds))}")
        kind = _one_kind(variables.expand(kind, (*key, "kind")), kinds, (*key, "kind"))
        struct, fitted = kinds[kind], {"kind": kind}
    fields = {field.encode_name: field for field in struct.fields}
    for name, value in table.items():
        if name in fields:
            fitted[name] = _fit(value, fields[name].type, (*key, name), variables)
        elif name not in fitted:
            raise SettingError((*key, name), _unknown(name, struct, structs, key))
    for name, field in fields.items():
        if field.required and name not in table:
            where = f"under {spelled(key)}" if key else "at the top of the file"
            remedy = "an [input] table" if name == "input" else f"`{name} = ...` {where}"
            raise SettingError((*key, name), f"is missing: add {remedy}")
    return fitted


def _names(struct: types.StructType) -> list[str]:
    return [field.encode_name for field in struct.fields]


def _unknown(
    name: str, struct: types.StructType, siblings: list[types.StructType], key: Key
) -> str:
    known = _names(struct)
    takers = [str(sibling.tag) for sibling in siblings if name in _names(sibling)]
    if takers:
        return f"is not an option of {struct.tag}, only of {', '.join(takers)}: remove it"
    if key and name in PipelineSettings.__struct_fields__ and key[-2:-1] != ("where",):
        return "unknown key here: move it to the top of the file, above the first heading"
    guess = _SYNONYMS[name] if _SYNONYMS.get(name) in known else nearest(name, known)
    hint = f"did you mean `{guess}`? " if guess else ""
    message = f"unknown key: {hint}{'The' if hint else 'the'} keys here are {', '.join(known)}"
    if key[-2:-1] == ("where",):
        message += f". A nested field goes in quotes: {quoted(f'{key[-1]}.{name}')} = ..."
    return message
