import pytest

from streamgauge.events import evaluation
from streamgauge.expressions.database import SqlError, select


@pytest.fixture
def errors(monkeypatch):
    """Those that DuckDB raises while it evaluates. Each would cost 25 µs an event."""
    raised = []

    def watched(*arguments):
        try:
            return select(*arguments)
        except SqlError as error:
            raised.append(str(error))
            raise

    monkeypatch.setattr(evaluation, "select", watched)
    return raised
