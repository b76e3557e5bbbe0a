"""Rows as plain JSON, and what the encoders of all formats have in common."""

import msgspec

from streamgauge.engine.warning import ResultWarning
from streamgauge.results.tables.rows import Row

LARGEST_VALUE = 900_000
ITEMS_CUT = ResultWarning("items_cut", "the lowest items were left out to fit a Kafka message")


class RowEncoder:
    """The encoder of one table's rows. This one writes them as they are. No method blocks."""

    def prepare(self) -> bool:
        """Starts whatever must come before `record`, and says whether that is done."""
        return True

    @property
    def problem(self) -> str | None:
        """Why it is not done."""
        return None

    def record(self, row: Row) -> tuple[str, bytes]:
        """The key, and a value that fits Kafka's default limit. The longest list is cut first."""
        key, value = self._encode(row)
        while len(value) > LARGEST_VALUE and (
            lists := [k for k, v in row.items() if isinstance(v, list) and v]
        ):
            longest = max(lists, key=lambda name: len(msgspec.json.encode(row[name])))
            row = with_warning(row, ITEMS_CUT) | {
                longest: row[longest][: len(row[longest]) * 3 // 4]
            }
            key, value = self._encode(row)
        return key, value

    def _encode(self, row: Row) -> tuple[str, bytes]:
        return row["row_key"], msgspec.json.encode(row)


def with_warning(row: Row, warning: ResultWarning) -> Row:
    codes = {*filter(None, row["row_warnings"].split(",")), warning.code}
    return row | {"row_warnings": ",".join(sorted(codes))}
