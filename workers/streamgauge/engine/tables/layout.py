"""What follows from a table's settings: its calendar, and which sketch serves which column."""

from typing import Any

from msgspec.structs import replace

from streamgauge.engine import definitions
from streamgauge.engine.kinds.aggregator import Aggregator
from streamgauge.engine.kinds.kind import new_aggregator
from streamgauge.events.times.periods import Calendar
from streamgauge.pipeline.settings import PipelineSettings


class TableLayout:
    """One table of a pipeline. Holds no state."""

    def __init__(self, name: str, pipeline: PipelineSettings) -> None:
        self.name = name
        self.pipeline = pipeline
        self.settings = table = pipeline.stored_tables[name]
        self.calendar = Calendar(table.period_ms, table.timezone)
        self.arrays = pipeline.graph.arrays_of((), table.by_paths)
        """The table takes an event once for each of its elements in the last of these."""
        self.columns: dict[str, Aggregator[Any, Any]] = {
            column: new_aggregator(replace(query, by=table.by), pipeline)
            for column, query in table.aggregates.items()
        }
        meanings = {
            column: tuple(sorted(definitions.of_query(query, pipeline).items()))
            for column, query in table.aggregates.items()
        }
        owners = dict(sorted((meaning, column) for column, meaning in meanings.items()))
        self.aggregators = [self.columns[column] for column in owners.values()]
        """One for each sketch, in the order in which they are stored."""
        self.sketch_of = {column: list(owners).index(one) for column, one in meanings.items()}
