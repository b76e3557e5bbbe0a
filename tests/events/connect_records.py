"""Records as Kafka Connect's JsonConverter and Debezium write them."""

import json
from base64 import b64encode

CONNECT, DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
START = 1_700_000_000_000


def typed(kind, name=None, **more):
    return {"type": kind, "optional": True, **({"name": name} if name else {}), **more}


def struct(**fields):
    return typed("struct", fields=[{**schema, "field": name} for name, schema in fields.items()])


def decimal(scale):
    return typed("bytes", f"{CONNECT}Decimal", version=1, parameters={"scale": str(scale)})


def unscaled(number):
    return b64encode(number.to_bytes(number.bit_length() // 8 + 1, signed=True)).decode()


def enveloped(schema, payload):
    return json.dumps({"schema": schema, "payload": payload}, separators=(",", ":")).encode()


def order_changes(count):
    """One a minute. Order n costs n + 0.25, and every tenth record deletes the order before it."""
    text, number = typed("string"), typed("int64")
    row = struct(
        id=typed("int32"),
        customer=text,
        country=text,
        price=decimal(2),
        day=typed("int32", f"{DEBEZIUM}Date"),
        created_at=typed("int64", f"{DEBEZIUM}MicroTimestamp"),
    )
    source = struct(connector=text, name=text, ts_ms=number, table=text, lsn=number)
    schema = struct(before=row, after=row, source=source, op=text, ts_ms=number)

    def order(n):
        who = {"id": n, "customer": f"c{n % 37}", "country": ("de", "fr", "us")[n % 3]}
        when = {"day": 19_675 + n // 50, "created_at": (START + 60_000 * n) * 1000}
        return {**who, "price": unscaled(100 * n + 25), **when}

    for n in range(count):
        at = START + 60_000 * n
        change = {"before": None, "after": order(n), "op": "c"}
        if n % 10 == 9:
            change = {"before": order(n - 1), "after": None, "op": "d"}
        origin = {"connector": "postgresql", "name": f"s{n % 40}", "table": "orders", "lsn": 8 * n}
        # Commits reach the log a little out of the order of their times.
        origin["ts_ms"] = at - 61_000 * (n % 7 == 3)
        yield enveloped(schema, {**change, "source": origin, "ts_ms": at + 400})
