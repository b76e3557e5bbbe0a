"""Numbers as spreadsheets write them, with a decimal comma or with marks between thousands."""

import re
from collections.abc import Sequence

from streamgauge.errors import UsageError
from streamgauge.events.files.cells import is_compiled
from streamgauge.events.values import quoted


def _form(point: str, groups: str) -> re.Pattern[str]:
    integer = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{groups} '\u2019\xa0\u202f][0-9]{{3}})+"
    return re.compile(rf"([-+\u2212]?)({integer})(?:[{point}]([0-9]+))?([eE][-+]?[0-9]+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}
_NOT_DIGITS = re.compile("[^0-9]")
_UNUSUAL = re.compile("[,'\u2019\xa0\u202f\u2212 ]")


def plain_number(cell: str, decimal: str) -> str | None:
    """None if the cell is no number under this decimal mark."""
    found = _FORMS[decimal].fullmatch(cell.strip())
    if found is None or not (found[2] or found[3]):
        return None
    sign, integer, fraction, exponent = found.groups("")
    point = "." if fraction else ""
    return sign.replace("\u2212", "-") + _NOT_DIGITS.sub("", integer) + point + fraction + exponent


def _joined(rows: Sequence[list[str]], columns: list[int]) -> str:
    if is_compiled(rows):
        return rows.joined(columns)
    return "".join(row[column] for row in rows for column in columns)


class Decimals:
    """A rewriter of one file's numeric cells into the plain form.

    Only a cell like `1,234` or `1.234` can be read two ways. The setting decides it, or else the
    file's other numbers, or else the delimiter's convention if the cell follows it.
    """

    def __init__(self, source: str, setting: str | None, delimiter: str) -> None:
        self._source = source
        self._setting = setting
        self._convention = "," if delimiter == ";" else "."
        self._seen: set[str] = set()

    def rewritten(
        self, rows: Sequence[list[str]], lines: list[int], columns: list[int]
    ) -> Sequence[list[str]]:
        expects_point = {self._setting or self._convention, *self._seen} == {"."}
        if not columns or (expects_point and not _UNUSUAL.search(_joined(rows, columns))):
            return rows
        rows = list(rows)
        meanings: dict[str, dict[str, str]] = {}
        for cell in {row[column] for row in rows for column in columns}:
            marks = [self._setting] if self._setting else _FORMS
            meanings[cell] = {one: plain for one in marks if (plain := plain_number(cell, one))}
            if len(meanings[cell]) == 1:
                self._seen.update(meanings[cell])
        for row, line in zip(rows, lines, strict=True):
            for column in columns:
                row[column] = self._choose(row[column], meanings[row[column]], line)
        return rows

    def _choose(self, cell: str, meanings: dict[str, str], line: int) -> str:
        if len(set(meanings.values())) < 2:
            return next(iter(meanings.values()), cell)
        if len(self._seen) == 1:
            return meanings[next(iter(self._seen))]
        if not self._seen and self._convention in cell:
            return meanings[self._convention]
        raise UsageError(
            f"{self._source}:{line}: {quoted(cell)} could be {meanings['.']} or {meanings[',']}: "
            'set input.decimal to "." or ","'
        )
