"""Logs on standard error, as text or JSON: no secret, and no text that a terminal would obey."""

import json
import logging
import re
import sys
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from enum import StrEnum
from urllib.parse import unquote

from streamgauge.pipeline.settings import PipelineSettings

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SECRET_SETTING = re.compile(r"password|passphrase|secret|token$|\.key\.pem|user\.info|jaas")
_URL_PASSWORD = re.compile(r"(?<=://)([^\s/:@]{0,256}:)(\S{1,1024})(?=@)")
_QUERY_PASSWORD = re.compile(r"(password=)([^\s&]+)")
_HIDDEN = "***"


class LogFormat(StrEnum):
    """The values of --log-format."""

    TEXT = "text"
    JSON = "json"


class LogLevel(StrEnum):
    """The values of --log-level."""

    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class Redactor:
    """A function that hides a pipeline's secrets, and the password of any URL, in a text."""

    def __init__(self, pipeline: PipelineSettings, others: Iterable[str | None] = ()) -> None:
        settings = [*pipeline.kafka.items(), *pipeline.schema_registry.items()]
        secrets = {str(value) for name, value in settings if _SECRET_SETTING.search(name)}
        for url in (pipeline.redis.url or "", str(pipeline.schema_registry.get("url", ""))):
            for _, password in _URL_PASSWORD.findall(url) + _QUERY_PASSWORD.findall(url):
                secrets |= {password, unquote(password)}
        secrets |= {repr(secret)[1:-1] for secret in secrets}
        self._secrets = sorted(filter(None, {*secrets, *others}), key=len, reverse=True)

    def __call__(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, _HIDDEN)
        for pattern in (_URL_PASSWORD, _QUERY_PASSWORD):
            text = pattern.sub(rf"\1{_HIDDEN}", text)
        return text


def printable(text: str) -> str:
    """The text on one line, with control and direction characters spelled out."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class _Formatter(logging.Formatter):
    def __init__(self, pipeline: str, service: str, form: LogFormat, redact: Redactor) -> None:
        super().__init__()
        self._origin = {"pipeline": pipeline, "service": service}
        self._form = form
        self._redact = redact

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {
            "time": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            **self._origin,
            "logger": record.name,
            "message": self._redact(record.getMessage()),
        }
        if record.exc_info:
            entry["exception"] = self._redact(self.formatException(record.exc_info))
        if self._form is LogFormat.JSON:
            return json.dumps(entry)
        head = "{time} {level:7} {service} {message}".format_map(entry)
        trace = entry["exception"].split("\n") if "exception" in entry else []
        return "\n    ".join(map(printable, [head, *trace]))


class RepeatFilter(logging.Filter):
    """A log filter that passes one record of each `kind` a period, and all whose kind is None.

    While a server is unavailable, its client library reports each of its tries, many a second.
    """

    def __init__(self, seconds: float, kind: Callable[[logging.LogRecord], str | None]) -> None:
        super().__init__()
        self._seconds, self._kind, self._period = seconds, kind, 0.0
        self._seen: set[str | None] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if (period := record.created // self._seconds) != self._period:
            self._period, self._seen = period, set()
        is_new = (kind := self._kind(record)) not in self._seen
        self._seen.add(kind)
        return is_new or kind is None


def _library_message(record: logging.LogRecord) -> str | None:
    return None if record.name.startswith("streamgauge") else record.getMessage()


def configure_logging(
    pipeline: PipelineSettings,
    service: str,
    form: LogFormat = LogFormat.TEXT,
    level: LogLevel = LogLevel.INFO,
    secrets: Iterable[str | None] = (),
) -> None:
    """Send the whole process's logs through one handler. Libraries log from warnings up."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(pipeline.name, service, form, Redactor(pipeline, secrets)))
    handler.addFilter(RepeatFilter(60, _library_message))
    own = logging.getLevelNamesMapping()[level.upper()]
    libraries = logging.INFO if level is LogLevel.DEBUG else max(own, logging.WARNING)
    logging.basicConfig(handlers=[handler], level=libraries, force=True)
    logging.getLogger("streamgauge").setLevel(own)
    logging.captureWarnings(True)
