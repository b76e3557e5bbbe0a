"""The stated limits of the pipeline file, and checks of single values against them."""

import re
from zoneinfo import ZoneInfo

from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.errors import Key, SettingError, quoted
from streamgauge.pipeline.queries import Paths, paths

FILE_BYTES = 1 << 20
LINE_DOTS = 1_000
QUERIES = 500
TABLES = 50
COLUMNS = 100
PANES = 1_440
PERIODS = 900_000
"""In a table's `keep`, and in the files of one `scan`."""
MIN_EVENTS = (0, 10**12)
OUTPUT_PARTITIONS = (1, 10_000)
TOPIC_SETTINGS = {
    "replication.factor": (1, 2**15 - 1),
    "min.insync.replicas": (1, 2**15 - 1),
    "retention.ms": (-1, 2**63 - 1),
    "retention.bytes": (-1, 2**63 - 1),
    "max.message.bytes": (1_000, 2**31 - 1),
    "message.timestamp.after.max.ms": (0, 2**63 - 1),
    "message.timestamp.before.max.ms": (0, 2**63 - 1),
}
FILTERS = 32
FIELDS = 100
TUPLE_FIELDS = 16
PATH_LENGTH = 512
GREATEST_ERROR = 0.5
WINDOW_EVENTS = (1, 10**12)
DECAY = (1e-9, 0.5)
MAX_GROUPS = (1, 10**7)
RATE = (1e-12, 0.5)
BITS = (8, 2**37)
HASHES = (1, 64)
CAPACITY = (1, 10**10)
SEED = (0, 2**32 - 1)
CHECKPOINT_MS = (10, 3_600_000)

# No dot, colon, slash or brace: those separate the parts of topics, Redis keys and record keys.
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,99}")
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")


def require_range(key: Key, value: float | None, limits: tuple[float, float]) -> None:
    low, high = limits
    if value is not None and not low <= value <= high:
        raise SettingError(key, f"is out of range: choose from {low:,} to {high:,}")


def require_name(key: Key, name: str) -> None:
    if not _NAME.fullmatch(name):
        raise SettingError(
            key,
            f"{quoted(name)} cannot name topics and Redis keys: "
            "use 1 to 100 ASCII letters, digits, _ and -, with no - at the start",
        )


def require_topic(key: Key, topic: str) -> None:
    if not _TOPIC.fullmatch(topic):
        raise SettingError(
            key,
            f"{quoted(topic)} is no Kafka topic name: use 1 to 249 ASCII letters, digits, ., _ "
            "and -. Several topics go in a list",
        )


def require_duration(key: Key, duration: str | None, *, zero: bool = False) -> None:
    if duration is None:
        return
    try:
        length = milliseconds(duration)
    except ValueError:
        raise SettingError(
            key,
            f"{quoted(duration)} is not a duration: write a number and a unit (ms, s, m, h, d or "
            'w), such as "10m" or "1h30m", in whole milliseconds and up to 100 years',
        ) from None
    if not length and not zero:
        raise SettingError(key, 'must be longer than zero, such as "10m"')


def require_timezone(key: Key, name: str | None) -> None:
    if name is None or re.fullmatch(r"[+-]([01][0-9]|2[0-3]):?[0-5][0-9]", name):
        return
    try:
        # "localtime" is a file in some zone databases, and means the machine's own zone.
        ZoneInfo("" if name == "localtime" else name)
    except (KeyError, ValueError, OSError, ImportError, TypeError):
        raise SettingError(
            key,
            f'{quoted(name)} is no time zone: write one such as "Europe/Berlin", "UTC" or "+02:00"',
        ) from None


def require_paths(key: Key, value: Paths | None) -> None:
    if value is None:
        return
    named = paths(value)
    if not 1 <= len(named) <= TUPLE_FIELDS:
        raise SettingError(key, f"list from 1 to {TUPLE_FIELDS} fields")
    if len(set(named)) < len(named):
        raise SettingError(key, "names a field twice: keep one")
    if not all(1 <= len(path) <= PATH_LENGTH for path in named):
        raise SettingError(key, f"name a field, in 1 to {PATH_LENGTH} characters")
    if any(re.match(r"\[\*\]|.*\[\*\][^.\[]", path) for path in named):
        raise SettingError(
            key,
            "[*] follows an array's name, as in tags[*] or items[*].price. "
            "An expression goes under [fields]",
        )
