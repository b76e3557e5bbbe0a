"""Choosing the encoders that `output.format` names."""

from streamgauge.errors import UsageError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.rows.connect_json import ConnectJsonEncoder
from streamgauge.publisher.rows.encoder import RowEncoder


def row_encoders(pipeline: PipelineSettings) -> dict[str, RowEncoder]:
    """By table. It contacts no server. Raises UsageError."""
    match pipeline.output.format:
        case "json":
            return dict.fromkeys(pipeline.tables, RowEncoder())
        case "connect_json":
            return {table: ConnectJsonEncoder(pipeline, table) for table in pipeline.tables}
        case "avro":
            try:
                from streamgauge.publisher.rows.avro import AvroEncoder
            except ImportError as error:
                raise UsageError("writing avro needs: pip install 'streamgauge[avro]'") from error
            return {table: AvroEncoder(pipeline, table) for table in pipeline.tables}
