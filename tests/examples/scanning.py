"""Running an example as its own second line says, and asking DuckDB about its input."""

import json
from contextlib import chdir
from datetime import UTC, datetime
from pathlib import Path

import duckdb

from tests.cli.in_process import invoke

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
# Those in python/ are parts of programs, which test_python.py runs.
NAMES = sorted(
    f"{path.parent.name}/{path.stem}"
    for path in EXAMPLES.glob("*/*.toml")
    if path.parent.name != "python"
)


def heading(example):
    """Its question, and its command's arguments."""
    question, command = (EXAMPLES / f"{example}.toml").read_text("utf-8").splitlines()[:2]
    return question.removeprefix("# "), command.removeprefix("#   streamgauge ").split()


def scan(example, options=None):
    """Its messages or rows, none of which may warn. `options` replace the command's own."""
    command = heading(example)[1]
    own = command if options is None else [*command[:3], *options]
    with chdir(ROOT):
        printed = invoke(*own, "--json", "--partitions", 3).stdout
    found = list(map(json.loads, printed.splitlines()))
    assert found
    assert not [one for one in found if one.get("warnings") or one.get("row_warnings")]
    return found


def sql(example, query):
    """Rows as dicts. The input is `events`, and its times are UTC, without a zone."""
    path = ROOT / heading(example)[1][2]
    with duckdb.connect(config={"threads": 1}) as database:
        database.execute("SET TimeZone = 'UTC'")
        if path.suffix == ".log":
            events = database.read_csv(str(path), sep=" ", header=False, quotechar='"')
        else:
            events = database.sql(f"FROM '{path}'")
        if "time" in events.columns:
            events = events.select("* REPLACE (time::TIMESTAMP AS time)")
        events.create("events")
        result = database.sql(query.replace("$FOLDER", str(path.parent)))
        return [dict(zip(result.columns, row, strict=True)) for row in result.fetchall()]


def in_utc(text):
    return datetime.fromisoformat(text).astimezone(UTC).replace(tzinfo=None)
