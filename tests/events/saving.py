"""The ways in which people save events."""

import csv
import gzip
import io
import json
import zipfile

import pyarrow
import zstandard
from pyarrow.parquet import write_table


def json_lines(events):
    return "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events)


def table(events, delimiter=",", cell=str, name=str, **dialect):
    def written(value):
        return "" if value is None else cell(value if isinstance(value, str) else json.dumps(value))

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, **{"lineterminator": "\n", **dialect})
    writer.writerow(map(name, events[0]))
    writer.writerows(map(written, event.values()) for event in events)
    return text.getvalue()


def parquet(rows, **options):
    """From events, or from an Arrow table."""
    data = io.BytesIO()
    write_table(
        pyarrow.Table.from_pylist(rows) if isinstance(rows, list) else rows, data, **options
    )
    return data.getvalue()


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def _in_two(compress, text):
    data = text.encode()
    return compress(data[: len(data) // 2]) + compress(data[len(data) // 2 :])


def _with_decimal_commas(events):
    rewritten = [{**one, "delta": f"{one['delta']:_.1f}"} for one in events]
    swap = str.maketrans("._", ",.")
    return table([{**one, "delta": one["delta"].translate(swap)} for one in rewritten], ";")


def _upper_case(cell):
    return cell.upper() if cell in ("true", "false") else cell


def _titled(events):
    padding = "," * (len(events[0]) - 1)
    return f"Edits, by time{padding}\nExported,2015-09-13\n{padding}\n{table(events)}"


WAYS = {
    "json array": lambda events: json.dumps(events),
    "indented json array": lambda events: json.dumps(events, indent=1, ensure_ascii=False),
    "indented objects": lambda events: "\n".join(json.dumps(one, indent=1) for one in events),
    "json with a bom and crlf": lambda e: "\ufeff" + json_lines(e).replace("\n", "\r\n"),
    "json with blank lines": lambda e: "\n" + json_lines(e).replace("\n", "\n \n").rstrip(),
    "json in utf-16": lambda events: json_lines(events).encode("utf-16"),
    "gzip": lambda events: _in_two(lambda data: gzip.compress(data, 1), json_lines(events)),
    "zstd": lambda events: _in_two(zstandard.compress, json_lines(events)),
    "zip": lambda e: zipped(**{"README": "hello", "a.csv": table(e), "__MACOSX/._a.csv": "\0"}),
    "csv": table,
    "tsv": lambda events: table(events, "\t"),
    "csv with a bom and crlf": lambda events: "\ufeff" + table(events, lineterminator="\r\n"),
    "csv with cr": lambda events: table(events, lineterminator="\r", quoting=csv.QUOTE_ALL),
    "tsv in utf-16": lambda events: table(events, "\t").encode("utf-16"),
    "csv in utf-16 without a bom": lambda events: table(events).encode("utf-16-be"),
    "decimal commas": _with_decimal_commas,
    "excel's delimiter line": lambda events: "sep=;\n" + table(events, ";"),
    "quoted line breaks": lambda e: table([{**one, "comment": 'a\r\n\n"b",\n'} for one in e]),
    "blank rows": lambda e: table([row for one in e for row in (one, dict.fromkeys(one))]) + "\n\n",
    "a title": _titled,
    "capitals": lambda events: table(
        events, cell=_upper_case, name=lambda name: f" {name.upper()}"
    ),
    "two files joined": lambda events: table(events[:5]) + "\ufeff" + table(events[5:]),
}
"""Each takes events like Wikipedia's edits, and gives a file's text or bytes."""


def _through_a_spreadsheet(text, delimiter, **dialect):
    rows = [line.split("\t") for line in text.splitlines()]
    width, saved = max(map(len, rows)), io.StringIO()
    writer = csv.writer(saved, delimiter=delimiter, **dialect)
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return saved.getvalue()


SAVED_AGAIN = {
    "as it was": lambda text: text,
    "with a bom": lambda text: "\ufeff" + text,
    "in utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "in utf-16 without a bom": lambda text: text.encode("utf-16-le"),
    "in windows-1252": lambda text: text.encode("cp1252"),
    "with crlf": lambda text: text.replace("\n", "\r\n"),
    "with cr": lambda text: text.replace("\n", "\r"),
    "with no final newline": lambda text: text.rstrip("\n"),
    "with trailing blanks": lambda text: text.replace("\n", "  \n"),
    "with trailing tabs": lambda text: text.replace("\n", "\t\t\n"),
    "with blank lines": lambda text: "\n" + text.replace("\n", "\n\n") + " \n\x1a",
    "with gzip": lambda text: gzip.compress(text.encode()),
    "with spaces for tabs": lambda text: text.expandtabs(4),
    "with a space for each tab": lambda text: text.replace("\t", " "),
    "by a spreadsheet": lambda text: _through_a_spreadsheet(text, "\t"),
    "with every cell quoted": lambda t: _through_a_spreadsheet(t, "\t", quoting=csv.QUOTE_ALL),
    "by a spreadsheet, with commas": lambda text: _through_a_spreadsheet(text, ","),
    "by a spreadsheet, with semicolons": lambda text: _through_a_spreadsheet(text, ";"),
    "twice": lambda text: text + text,
    "twice, with boms": lambda text: 2 * ("\ufeff" + text),
    "twice, with no final newline": lambda text: 2 * text.rstrip("\n"),
}
"""Each takes a file's text, and gives it as an editor, a spreadsheet or `cat` leaves it."""
