"""The values of Avro's logical types, and of those that Debezium names in their place."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from io import BytesIO
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from streamgauge.events.formats.logical_types import date_text, scaled_decimal

_BIG_DECIMAL = fastavro.parse_schema(
    {
        "type": "record",
        "name": "BigDecimal",
        "fields": [{"name": "value", "type": "bytes"}, {"name": "scale", "type": "int"}],
    }
)


def logical_value(schema: dict[str, Any]) -> Callable[[Any], object] | None:
    """The function that gives a stored value its meaning, if it has one. Raises ValueError."""
    match schema:
        case {"type": "bytes" | "fixed", "logicalType": "decimal"}:
            # The precision is only a claim about the numbers. Oracle's break it, and their scale.
            return partial(scaled_decimal, scale=_scale_of(schema))
        case {"type": "bytes", "logicalType": "big-decimal"}:
            return lambda data: _own_scale(fastavro.schemaless_reader(BytesIO(data), _BIG_DECIMAL))
        case {"type": "record", "connect.name": "io.debezium.data.VariableScaleDecimal"}:
            return _own_scale
        case {"type": "int" | "long" as kind, "logicalType": str(name)}:
            convert = LOGICAL_READERS.get(f"{kind}-{name}")
            return None if convert is None else partial(_time, convert)
        case {"type": "bytes", "connect.name": "org.apache.kafka.connect.data.Decimal"}:
            return partial(scaled_decimal, scale=_scale_of(schema))
        case {"type": "int", "connect.name": "io.debezium.time.Date"}:
            return date_text
    return None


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
