"""The pipeline files: the job that every system does, and Streamgauge's further ones."""

from collections.abc import Callable, Mapping
from pathlib import Path

from benchmarks.throughput.shapes import Shape
from tests.rig.pipelines import pipeline_text

FALSE_POSITIVE_RATE = 0.001
DISTINCT_ERROR = 0.02
TOP_ERROR = 0.01
TOP_WIDTH = 0.002
"""What every system's sketch guarantees: upper less lower bound, as a share of the total."""

Queries = Callable[[Shape], dict[str, str]]
"""By name, each query as the inside of an inline TOML table."""


def common_job(shape: Shape) -> dict[str, str]:
    return {
        "events": 'kind = "count"',
        "users": f'kind = "distinct", field = "user", error = {DISTINCT_ERROR}',
        "pages": f'kind = "top", field = "page", error = {TOP_ERROR}',
    }


def every_kind(shape: Shape) -> dict[str, str]:
    numeric = ("sum", "mean", "min", "max", "quantile", "stddev", "first", "last")
    return {
        **common_job(shape),
        **{kind: f'kind = "{kind}", field = "{shape.number_field}"' for kind in numeric},
        "moment": 'kind = "moment", field = "user"',
        "sample": 'kind = "sample", field = "user", max_events = 1000',
        "repeats": 'kind = "repeats", field = "user"',
    }


def many_groups(shape: Shape) -> dict[str, str]:
    return {
        "events": 'kind = "count"',
        "grouped": f'kind = "distinct", field = "user", by = "{shape.group_field}"',
    }


COMPUTED_FIELDS = {"route": "split_part(page, '#', 1)"}
"""No page has a `#`, so that the answers stay the same."""


def with_expressions(shape: Shape) -> dict[str, str]:
    pages = common_job(shape)["pages"].replace('"page"', '"route"')
    return common_job(shape) | {"pages": f'{pages}, where = "{shape.true_condition}"'}


def job_text(
    name: str,
    topic: str,
    keys: Path,
    queries: dict[str, str],
    kafka: Mapping[str, int] | None = None,
    fields: Mapping[str, str] | None = None,
) -> str:
    lines = [
        "[[filters]]",
        'name = "listed"',
        'kind = "allow"',
        'field = "user"',
        f"keys = '{keys}'",
        f"false_positive_rate = {FALSE_POSITIVE_RATE}",
        "[queries]",
        *(f"{query} = {{ {settings} }}" for query, settings in queries.items()),
    ]
    body = "\n".join(lines)
    return pipeline_text(
        body, name=name, topic=topic, checkpoint={"interval": "1s"}, kafka=kafka, fields=fields
    )
