"""A schema as the compiled core takes it: a list of types, which name each other by position."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple


class SchemaMember(NamedTuple):
    """A field, a symbol, a branch of a union, or what a collection holds."""

    name: str = ""
    of: int = 0
    """The position of its type."""
    number: int = 0
    label: Literal["implicit", "optional", "repeated"] = "implicit"
    oneof: int | None = None


class SchemaType(NamedTuple):
    """One type. The core declines each record that has a value of a kind that it does not know."""

    kind: str
    members: Sequence[SchemaMember] = ()
    size: int = 0
    """Of a fixed, or the scale of a decimal."""


OTHER = SchemaType("other")
Position = Callable[[Any], int]


class RecordSchema(NamedTuple):
    """The schema of all records that start with some bytes."""

    prefix: bytes
    format: str
    types: list[SchemaType]


def list_types(root: object, describe: Callable[[Any, Position], SchemaType]) -> list[SchemaType]:
    """The root, and then each type whose position `describe` asks for."""
    met, positions = [root], {id(root): 0}

    def position(one: object) -> int:
        if positions.setdefault(id(one), len(met)) == len(met):
            met.append(one)
        return positions[id(one)]

    return [describe(one, position) for one in met]
