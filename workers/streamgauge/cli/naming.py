"""Queries and tables share one set of names, so each command points to the one for the other."""

from streamgauge.errors import UsageError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.pipeline.tables import TableSettings


def require_query(pipeline: PipelineSettings, name: str | None) -> None:
    """That the pipeline has this query or, without a name, any."""
    if name in pipeline.tables:
        raise UsageError(
            f"{name} is a table, not a query: `streamgauge table PIPELINE {name}` prints its rows, "
            f"and they are sent to the topic {pipeline.topics.tables[name]}"
        )
    if not pipeline.queries:
        raise UsageError(
            f"the pipeline has no queries, only tables ({', '.join(pipeline.tables)}): "
            "`streamgauge table PIPELINE TABLE` prints the rows of one"
        )
    if name is not None:
        pipeline.query_named(name)


def require_table(pipeline: PipelineSettings, name: str) -> TableSettings:
    if name in pipeline.queries:
        raise UsageError(
            f"{name} is a query, not a table: `streamgauge query PIPELINE {name}` prints its "
            "answer, as does `scan` without --table"
        )
    return pipeline.table_named(name)
