"""Rows as Avro in the Schema Registry's wire format. This module needs the extra `avro`."""

import json
import logging
import time
from io import BytesIO
from threading import Thread
from typing import Any

import fastavro
from confluent_kafka.schema_registry import Schema

from streamgauge.events.formats.registry import new_client, without_login
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.rows.encoder import RowEncoder
from streamgauge.publisher.rows.sql_values import SqlValues
from streamgauge.results.tables.rows import Row
from streamgauge.results.tables.schema import avro_schema, field_types

_RETRY_SECONDS = 1.0
_ADVICE = {
    401: "check the login under [schema_registry]",
    403: "let this user write to the subject",
    409: "it is not compatible with an earlier one, so delete the subject or rename the table",
}

_log = logging.getLogger(__name__)


class AvroEncoder(RowEncoder):
    """The encoder of one table's rows as Avro, once their schema is registered.

    A thread of its own asks the registry, so a slow one holds up nothing but these rows.
    """

    def __init__(self, pipeline: PipelineSettings, table: str) -> None:
        schema = avro_schema(pipeline, table)
        self._table, self._subject = table, f"{pipeline.topics.tables[table]}-value"
        self._text, self._parsed = json.dumps(schema), fastavro.parse_schema(schema)
        self._values = SqlValues(field_types(pipeline.tables[table]))
        self._client = new_client(pipeline.schema_registry, "avro")
        self._registry = (
            f"the Schema Registry at {without_login(str(pipeline.schema_registry['url']))}"
        )
        self._frame = b""
        self._cause = f"{self._registry} has not answered yet"
        self._attempt: Thread | None = None
        self._retry_at = 0.0

    def prepare(self) -> bool:
        is_asking = self._attempt is not None and self._attempt.is_alive()
        if not self._frame and not is_asking and time.monotonic() >= self._retry_at:
            self._attempt = Thread(target=self._register, name="registry", daemon=True)
            self._attempt.start()
        return bool(self._frame)

    @property
    def problem(self) -> str | None:
        return None if self._frame else f"the rows of {self._table} wait: {self._cause}"

    def _register(self) -> None:
        try:
            schema_id = self._client.register_schema(self._subject, Schema(self._text, "AVRO"))
            self._frame = b"\0" + int.to_bytes(schema_id, 4)
        except Exception as error:
            # Sockets, TLS, logins and a proxy's pages each fail in their own way.
            before, self._cause = self._cause, self._explain(error)
            if self._cause != before:
                _log.warning("%s; trying again", self.problem)
            self._retry_at = time.monotonic() + _RETRY_SECONDS
        else:
            _log.info("the rows of %s have the schema %d", self._table, schema_id)

    def _explain(self, error: Any) -> str:
        said = " ".join(without_login(str(error)).split())[:300] or type(error).__name__
        status = getattr(error, "http_status_code", None)
        if status is None or not 400 <= status < 500:
            return f"{self._registry} is unavailable: {said}"
        advice = f"; {_ADVICE[status]}" if status in _ADVICE else ""
        return f"{self._registry} refuses the schema for {self._subject}: {said}{advice}"

    def _encode(self, row: Row) -> tuple[str, bytes]:
        assert self._frame, "the schema is registered first"
        values, value = self._values.of(row), BytesIO()
        fastavro.schemaless_writer(value, self._parsed, values)
        return values["row_key"], self._frame + value.getvalue()
