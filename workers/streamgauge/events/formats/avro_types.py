"""The values of Avro's logical types, and of those that Debezium names in their place."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple

import fastavro
from fastavro.read import LOGICAL_READERS

from streamgauge.events.formats.logical_types import date_text, scaled_decimal
from streamgauge.events.formats.schema_types import OTHER

_MOST_USUAL_SCALE = 100
_BIG_DECIMAL = fastavro.parse_schema(
    {
        "type": "record",
        "name": "BigDecimal",
        "fields": [{"name": "value", "type": "bytes"}, {"name": "scale", "type": "int"}],
    }
)


class LogicalType(NamedTuple):
    """The function that gives a stored value its meaning, and the name of that for the core."""

    convert: Callable[[Any], object]
    kind: str = OTHER.kind
    scale: int = 0


def logical_type(schema: dict[str, Any]) -> LogicalType | None:
    """Raises ValueError."""
    match schema:
        case {"type": "bytes" | "fixed", "logicalType": "decimal"}:
            # The precision is only a claim about the numbers. Oracle's break it, and their scale.
            return _decimal(_scale_of(schema))
        case {"type": "bytes", "logicalType": "big-decimal"}:
            return LogicalType(_big_decimal)
        case {"type": "record", "connect.name": "io.debezium.data.VariableScaleDecimal"}:
            return LogicalType(_own_scale)
        case {"type": "int" | "long" as kind, "logicalType": str(name)}:
            if (convert := LOGICAL_READERS.get(f"{kind}-{name}")) is not None:
                return LogicalType(partial(_time, convert), name)
        case {"type": "bytes", "connect.name": "org.apache.kafka.connect.data.Decimal"}:
            return _decimal(_scale_of(schema))
        case {"type": "int", "connect.name": "io.debezium.time.Date"}:
            return LogicalType(date_text, "date")
    return None


def _decimal(scale: int) -> LogicalType:
    convert = partial(scaled_decimal, scale=scale)
    is_usual = 0 <= scale <= _MOST_USUAL_SCALE
    return LogicalType(convert, "decimal", scale) if is_usual else LogicalType(convert)


def _big_decimal(data: bytes) -> object:
    return _own_scale(fastavro.schemaless_reader(BytesIO(data), _BIG_DECIMAL))


def _scale_of(schema: dict[str, Any]) -> int:
    try:
        return int(str(schema.get("scale", schema.get("connect.parameters", {}).get("scale", 0))))
    except ValueError:
        raise ValueError("a decimal's scale is no integer") from None


def _own_scale(decimal: Any) -> object:
    return scaled_decimal(decimal["value"], decimal["scale"])


def _time(convert: Callable[..., object], number: int) -> object:
    """A time beyond the calendar, as "never" is often written, stays a number."""
    with suppress(OverflowError, ValueError):
        return convert(number, None, None)
    return number
