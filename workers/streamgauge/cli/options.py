"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from streamgauge.telemetry.logs import LogFormat, LogLevel

REJECTIONS_SHOWN = 20

PipelineFile = Annotated[Path, typer.Argument(metavar="PIPELINE", help="The pipeline file.")]
KafkaAddress = Annotated[
    str | None, typer.Option("--kafka", envvar="STREAMGAUGE_KAFKA", help="Kafka's HOST:PORT.")
]
RedisAddress = Annotated[
    str | None, typer.Option("--redis", envvar="STREAMGAUGE_REDIS", help="Redis's URL.")
]
TakeOver = Annotated[
    bool,
    typer.Option("--take-over", help="Use the name though it was another input's or cluster's."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
HttpAddress = Annotated[
    str | None, typer.Option("--http", metavar="HOST:PORT", help="Serve HTTP here.")
]
LogFormatOption = Annotated[
    LogFormat, typer.Option("--log-format", envvar="STREAMGAUGE_LOG_FORMAT", help="How to log.")
]
LogLevelOption = Annotated[
    LogLevel, typer.Option("--log-level", envvar="STREAMGAUGE_LOG_LEVEL", help="What to log.")
]
Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="FILE...",
        help='JSON, CSV, TSV or logs; plain, gzip, zstd or zip. "-" or none: standard input.',
        show_default=False,
    ),
]
AllRejected = Annotated[
    bool,
    typer.Option("--all-rejected", help=f"List every rejected line, not only {REJECTIONS_SHOWN}."),
]

AsCsv = Annotated[bool, typer.Option("--csv", help="Print the rows as CSV, in UTF-8.")]
RowsFrom = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="TIME",
        help="An ISO time or date, or a span back from the newest event, such as 7d.",
    ),
]
RowsTo = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="Where the range ends, as for --from.")
]
RowsEvery = Annotated[
    str | None,
    typer.Option("--every", metavar="PERIOD", help='Merge periods into longer ones, or "all".'),
]
RowsBy = Annotated[
    list[str] | None,
    typer.Option("--by", metavar="FIELD", help="Merge groups, keeping this field. Repeatable."),
]
RowsTotal = Annotated[bool, typer.Option("--total", help="Merge all groups.")]
OneGroup = Annotated[
    str | None,
    typer.Option("--group", help="One group: its value or, for several fields, a JSON array."),
]
