"""DuckDB's GROUP BY as the oracle of a table. It finds the periods with DuckDB's own time zones."""

import json
import math
from collections import Counter
from datetime import datetime

import duckdb

from tests.results.tables.simulation import DAY, MINUTE

_TRUNCATED = {"1d": "day", "1w": "week", "1mo": "month"}
_MINUTES = {"1m": 1, "5m": 5, "15m": 15, "45m": 45, "1h": 60, "2h": 120, "8h": 480}

# {k} is a text and {x} a number. In SQL they are the columns k and x.
COLUMNS = {
    "n": ('kind = "count"', "count(*)"),
    "high": ('kind = "count", where = "{x} >= 50"', "count(*) FILTER (x >= 50)"),
    "total": ('kind = "sum", field = "{x}"', "coalesce(sum(x), 0)"),
    "average": ('kind = "mean", field = "{x}"', "sum(x) / count(x)"),
    "least": ('kind = "min", field = "{x}"', "min(x)"),
    "most": ('kind = "max", field = "{x}"', "max(x)"),
    "spread": ('kind = "stddev", field = "{x}"', "stddev_samp(x)"),
    "opening": ('kind = "first", field = "{x}"', "first(x ORDER BY t, p, i) FILTER (x NOT NULL)"),
    "closing": ('kind = "last", field = "{x}"', "last(x ORDER BY t, p, i) FILTER (x NOT NULL)"),
    "median": ('kind = "quantile", field = "{x}"', "quantile_disc(x, 0.5)"),
    "p75": ('kind = "quantile", field = "{x}", q = 0.75', "quantile_disc(x, 0.75)"),
    "keys": ('kind = "distinct", field = "{k}", error = 0.05', "count(DISTINCT k)"),
    "share": ('formula = "high / n"', "count(*) FILTER (x >= 50) / count(*)"),
    "per_key": ('formula = "n / keys"', "count(*) / nullif(count(DISTINCT k), 0)"),
}
# Their true values follow from the list of a row's keys.
OF_KEYS = {
    "skew": ('kind = "moment", field = "{k}", error = 0.1', lambda c: sum(n**2 for n in c) or None),
    "cubes": (
        'kind = "moment", field = "{k}", order = 3, error = 0.1',
        lambda c: sum(n**3 for n in c) or None,
    ),
    "again": (
        'kind = "repeats", field = "{k}", error = 0.1',
        lambda c: sum(n > 1 for n in c) / len(c) if c else None,
    ),
    "leaders": ('kind = "top", field = "{k}", k = 3', None),
}
_PROBABLE = ("keys", "per_key", "skew", "cubes", "again")


def columns_text(k="k", x="x"):
    lines = (f"{name} = {{ {text} }}" for name, (text, _) in (COLUMNS | OF_KEYS).items())
    return "\n".join(lines).replace("{k}", k).replace("{x}", x)


def milliseconds(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


class GroupBy:
    """Of events with the fields t, g, k and x, and their partition p and index i."""

    def __init__(self, events, folder):
        path = folder / "events.jsonl"
        path.write_text("\n".join(map(json.dumps, events)))
        self._database = duckdb.connect(config={"threads": 1})
        types = {
            "t": "BIGINT",
            "g": "VARCHAR",
            "k": "VARCHAR",
            "x": "DOUBLE",
            "p": "INT",
            "i": "INT",
        }
        self._database.execute(
            "CREATE TABLE e AS FROM read_json(?, columns = ?)", [str(path), types]
        )
        (self._range,) = self._database.sql("SELECT min(t), max(t) FROM e").fetchall()

    def rows(self, every, zone="UTC", panes=1, grouped=True, where="true"):
        """The true figures, by (start, end, group). `every` may be "all"."""
        group = "g" if grouped else "NULL"
        figures = ", ".join(sql for _, sql in COLUMNS.values())
        if every == "all":
            source, span = "e", "NULL, NULL"
        else:
            self._make_edges(every, zone, panes)
            source = f"""e ASOF JOIN edges own ON t >= own.edge, range({panes}) steps(step),
                edges a, edges b"""
            where += f" AND b.number = own.number + 1 + step AND a.number = b.number - {panes}"
            span = "a.edge, b.edge"
        found = self._database.sql(
            f"SELECT {span}, {group}, list(k) FILTER (k NOT NULL), {figures} "
            f"FROM {source} WHERE {where} GROUP BY ALL"
        )
        return {
            (start, end, group): dict(zip(COLUMNS, values, strict=True)) | _of_keys(keys or ())
            for start, end, group, keys, *values in found.fetchall()
        }

    def _make_edges(self, every, zone, panes):
        minutes = _MINUTES.get(every)
        margin = (panes + 2) * (minutes * MINUTE if minutes else 32 * DAY) + DAY
        step = MINUTE * math.gcd(minutes or 15, 15)
        first, last = (time // step * step for time in self._range)
        if minutes:
            length = minutes * MINUTE
            # The clock shows a multiple, or has passed one since the instant before.
            is_edge = f"clock % {length} = 0 OR clock // {length} > before // {length}"
        else:
            unit = _TRUNCATED[every]
            is_edge = (
                f"date_trunc('{unit}', epoch_ms(clock)) > date_trunc('{unit}', epoch_ms(before))"
            )
        self._database.execute(
            f"""CREATE OR REPLACE TABLE edges AS
            SELECT edge, row_number() OVER (ORDER BY edge) AS number FROM (
                SELECT edge, epoch_ms(timezone($zone, to_timestamp(edge // 1000))) AS clock,
                    epoch_ms(timezone($zone, to_timestamp(edge // 1000 - 1))) AS before
                FROM range({first - margin}, {last + margin}, {step}) instants(edge)
            ) WHERE {is_edge}""",
            {"zone": zone},
        )


def _of_keys(keys):
    counts = Counter(keys)
    return {name: true(counts.values()) if true else counts for name, (_, true) in OF_KEYS.items()}


class Comparison:
    """Bounds that hold with 95% confidence are counted, and all else must hold in every row."""

    def __init__(self):
        self.probable = self.missed = 0

    def check(self, rows, truth, by=None):
        whole = any(start is None for start, _, _ in truth)
        found = {
            (
                *(None if whole else milliseconds(row[f"period_{e}"]) for e in ("start", "end")),
                row[by] if by else None,
            ): row
            for row in rows
        }
        assert len(found) == len(rows)
        assert found.keys() == truth.keys()
        for key, row in found.items():
            assert row["row_version"] // 2 == row["n"]
            for name, true in truth[key].items():
                self._check_figure(row, name, true)

    def _check_figure(self, row, name, true):
        if name == "leaders":
            _check_ranking(row, true)
        elif true is None or f"{name}_lower" not in row:
            # DuckDB's standard deviation is rounded at each step, and ours once.
            close = name == "spread" and true and math.isclose(row[name], true, rel_tol=1e-9)
            assert row[name] == true or close, (name, row, true)
        else:
            lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
            holds = lower <= true <= upper
            if name in _PROBABLE and lower < upper:
                self.probable += 1
                self.missed += not holds
            else:
                assert holds, (name, row, true)


def _check_ranking(row, counts):
    items = row["leaders"] or []
    for item in items:
        assert item["lower"] <= counts[item["item"]] <= item["upper"], row
    if "uncertain_ranking" not in row["row_warnings"]:
        assert [counts[item["item"]] for item in items] == sorted(counts.values())[::-1][:3], row
