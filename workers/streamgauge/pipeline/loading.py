"""From a pipeline file to a validated `PipelineSettings`, with queries of the given `kinds`."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from streamgauge.errors import UsageError
from streamgauge.pipeline import limits
from streamgauge.pipeline.errors import SettingError
from streamgauge.pipeline.rules import validate_pipeline
from streamgauge.pipeline.settings import ListSettings, PipelineSettings, RedisSettings
from streamgauge.pipeline.type_check import Kinds, to_pipeline
from streamgauge.pipeline.variables import Variables

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load_pipeline(
    path: Path | str, *, kinds: Kinds, kafka: str | None = None, redis: str | None = None
) -> PipelineSettings:
    """`kafka` and `redis` override the file's addresses. Raises UsageError."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot read the pipeline file: {error.strerror}") from None
    if len(data) > limits.FILE_BYTES:
        raise UsageError(f"{path}: a pipeline file has at most 1 MiB. Is this a file of events?")
    return parse_pipeline(_decode(data, path), path, kinds=kinds, kafka=kafka, redis=redis)


def parse_pipeline(
    text: str,
    path: Path = Path("pipeline.toml"),
    *,
    kinds: Kinds,
    kafka: str | None = None,
    redis: str | None = None,
) -> PipelineSettings:
    """`path` names the file in messages, and key files are found beside it. Raises UsageError."""
    try:
        document = _parse_toml(text)
    except SettingError as error:
        raise UsageError(f"{path}: {error}") from None
    # An overridden address is never expanded, so its variable need not be set.
    if kafka:
        _forget(document, "kafka", "bootstrap.servers")
        _forget(document.get("kafka"), "bootstrap", "servers")
    if redis:
        _forget(document, "redis", "url")
    return with_addresses(pipeline_from(document, path, kinds=kinds), kafka=kafka, redis=redis)


def pipeline_from(document: dict[str, Any], path: Path, *, kinds: Kinds) -> PipelineSettings:
    """From parsed TOML. `path` is as for `parse_pipeline`."""
    variables = Variables(os.environ)
    try:
        pipeline = to_pipeline(document, kinds, variables)
        validate_pipeline(pipeline)
    except SettingError as error:
        raise UsageError(f"{path}: {variables.explain(error)}") from None
    folder = path.absolute().parent
    filters = tuple(
        replace(settings, keys=str(folder / settings.keys))
        if isinstance(settings, ListSettings) and settings.keys is not None
        else settings
        for settings in pipeline.filters
    )
    return replace(pipeline, filters=filters)


def with_addresses(
    pipeline: PipelineSettings, *, kafka: str | None, redis: str | None
) -> PipelineSettings:
    return replace(
        pipeline,
        kafka={**pipeline.kafka, "bootstrap.servers": kafka} if kafka else pipeline.kafka,
        redis=RedisSettings(url=redis) if redis else pipeline.redis,
    )


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        # TOML starts with an ASCII character, whose zero byte shows UTF-16 and its order.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise UsageError(
            f"{path}: line {line} is not valid {encoding.upper()}: save the file as UTF-8"
        ) from None


def _parse_toml(text: str) -> dict[str, Any]:
    lines = re.split("\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a"))
    for number, line in enumerate(lines, 1):
        # The parser's time and memory grow with the square of a dotted key's length.
        if line.count(".") > limits.LINE_DOTS:
            raise SettingError(
                (), f"line {number} has over {limits.LINE_DOTS:,} dots: spread it over more lines"
            )
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise SettingError((), "lists or tables are nested too deeply") from None
    except ValueError as error:
        raise SettingError((), f"not valid TOML: {error}{_syntax_hint(error, lines)}") from None


def _syntax_hint(error: ValueError, lines: list[str]) -> str:
    """Never quotes the line, which may hold a password."""
    found = re.search(r"at line (\d+)", str(error))
    line = lines[int(found[1]) - 1] if found else lines[-1]
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return '. Replace the typographic quotes with plain ones (")'
    if re.search("[\u00a0\u200b\u202f\u3000]", line):
        return ". The line has a no-break or invisible space: replace it with a plain one"
    if "\\" in line:
        return ". Put a string with backslashes in single quotes"
    if "Invalid value" in str(error) or re.search(r"= *[0-9.]+[a-z/]", line):
        return ". Strings and durations go in quotes, and booleans are true and false"
    return ""


def _forget(document: object, table: str, key: str) -> None:
    if isinstance(document, dict) and isinstance(document.get(table), dict):
        document[table].pop(key, None)
