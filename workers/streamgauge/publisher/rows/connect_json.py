"""Rows as Kafka Connect's JsonConverter reads them: each with its schema."""

import msgspec

from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.rows.encoder import RowEncoder
from streamgauge.publisher.rows.sql_values import SqlValues
from streamgauge.results.tables.rows import Row
from streamgauge.results.tables.schema import connect_schema, field_types


class ConnectJsonEncoder(RowEncoder):
    """The encoder of one table's rows as `{"schema", "payload"}`."""

    def __init__(self, pipeline: PipelineSettings, table: str) -> None:
        self._values = SqlValues(field_types(pipeline.tables[table]))
        self._schema = msgspec.Raw(msgspec.json.encode(connect_schema(pipeline, table)))

    def _encode(self, row: Row) -> tuple[str, bytes]:
        values = self._values.of(row)
        return values["row_key"], msgspec.json.encode({"schema": self._schema, "payload": values})
