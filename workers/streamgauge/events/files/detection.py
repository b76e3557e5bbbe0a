"""The one step that looks at the start of a file and chooses how to read it, or refuses it."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events import envelope
from streamgauge.events.files import json_files
from streamgauge.events.files.charsets import decode_text, guess_western
from streamgauge.events.files.console_dumps import (
    find_console_dump,
    has_other_separator,
    without_closing_lines,
)
from streamgauge.events.files.fields_logs import fields_log_events, is_fields_log
from streamgauge.events.files.headers import TableHeader, find_header
from streamgauge.events.files.joined_lines import without_joined_lines
from streamgauge.events.files.json_arrays import json_elements, path_of
from streamgauge.events.files.kcat_dumps import is_kcat_dump, kcat_blocks, outer_fields
from streamgauge.events.files.lines import Block, DumpBlock, DumpedRecord, filled_lines
from streamgauge.events.files.parquet import is_parquet, parquet_events
from streamgauge.events.files.record_formats import RECOGNISED, format_in_quotes, format_of
from streamgauge.events.files.samples import first_lines, head_of, mostly
from streamgauge.events.files.sources import JSON_SUFFIXES, TABLE_SUFFIXES, InputFile
from streamgauge.events.files.table_signs import has_names, is_table, spaced_header
from streamgauge.events.files.tables import table_events
from streamgauge.events.formats.converters import LINE_FORMATS, REGISTRY_FORMATS
from streamgauge.events.values import quoted
from streamgauge.expressions.expression import View
from streamgauge.pipeline.fields import EACH
from streamgauge.pipeline.queries import paths
from streamgauge.pipeline.settings import PipelineSettings

_CONTENTS = {
    "json": "JSON",
    "connect_json": "Kafka Connect's JSON",
    "access_log": "an access log",
    "logfmt": "logfmt",
    "text": "lines of text",
}
_BEFORE_JSON = re.compile(rb'[^{]*+(?<=[\s,;|:"])\{\s*+"{1,2}[^"]*+"{1,2}\s*+:.*\}[\s",;]*+')
_WHOLE_OBJECT = re.compile(rb"\s*+\{.*\}\s*+")


class Layout(NamedTuple):
    """The way in which one file is read."""

    description: str
    """For the user, such as `a table, delimiter ";", header on line 3`."""
    blocks: Iterator[Block | DumpBlock]
    timestamps: bool = False
    """Whether the records have their own."""
    is_table: bool = False


class _MisfitError(Exception):
    """A file that needs other settings of `[input]`. With a `layout`, it can be read without.

    The `doubt` is for a user on whose behalf the settings are taken.
    """

    def __init__(
        self, cause: str, settings: Mapping[str, str], layout: Layout | None = None, doubt: str = ""
    ) -> None:
        super().__init__(cause)
        self.settings, self.layout, self.doubt = settings, layout, doubt


def detect(
    source: InputFile, pipeline: PipelineSettings, unset: Collection[str] = ()
) -> tuple[Layout, PipelineSettings]:
    """The layout, and the pipeline with what the file needs for its `unset` keys of `[input]`.

    Raises StreamgaugeError, naming the cause and the setting, if the file does not fit.
    """
    sample, unset = _Sample(source, pipeline), set(unset)
    while True:
        try:
            return sample.layout(pipeline), pipeline
        except _MisfitError as misfit:
            if misfit.settings and unset.issuperset(misfit.settings):
                unset -= misfit.settings.keys()
                pipeline = with_input(pipeline, misfit.settings)
                source.notes += [f"{source.name} {misfit.doubt}"] if misfit.doubt else []
            elif misfit.layout is not None:
                source.notes += [f"{source.name} {misfit}"] if str(misfit) else []
                return misfit.layout, pipeline
            else:
                wrong_call = misfit.settings.get("format") == "access_log"
                error = UsageError if wrong_call else StreamgaugeError
                raise error(f"{source.name} {misfit}") from None


def plain_layout(record_format: str) -> str:
    """The description of a file that has a record on each line, and nothing else."""
    return _CONTENTS[record_format] if record_format in LINE_FORMATS else "JSON Lines"


def with_input(pipeline: PipelineSettings, settings: Mapping[str, object]) -> PipelineSettings:
    written = {**msgspec.to_builtins(pipeline.input), **settings}
    return replace(pipeline, input=msgspec.convert(written, type(pipeline.input)))


class _Sample:
    """The start of a file. Nothing is consumed until a layout's blocks are asked for."""

    def __init__(self, source: InputFile, pipeline: PipelineSettings) -> None:
        self._source, self._settings = source, pipeline.input
        named = pipeline.graph.event_paths((*pipeline.all_paths, *paths(pipeline.input.time)))
        self._wanted = list(dict.fromkeys([*named, *(path.partition(EACH)[0] for path in named)]))
        self._numeric = _numeric_paths(pipeline)
        self._is_parquet = is_parquet(source)
        self._encoding_known = self._is_parquet or decode_text(source, pipeline.input.encoding)
        self._head = b"" if self._is_parquet else self._peek()
        self._lines = first_lines(self._head)

    def _peek(self) -> bytes:
        in_lines = self._settings.format in LINE_FORMATS
        return head_of(self._source, self._settings.header_line or 0, in_lines)

    @property
    def _format(self) -> str:
        """What is exported from a topic of a registry format is JSON or a table."""
        return "json" if self._settings.format in REGISTRY_FORMATS else self._settings.format

    def layout(self, pipeline: PipelineSettings) -> Layout:
        """Raises _MisfitError."""
        self._settings = pipeline.input
        if self._is_parquet:
            self._require_json("a Parquet file")
            return Layout("Parquet", parquet_events(self._source))
        if dump := self._kcat_dump() or self._console_dump():
            return dump
        if self._format == "text" or (self._format in LINE_FORMATS and self._has_own_lines()):
            return self._lines_layout()
        if (inside := format_in_quotes(self._lines)) != "text":
            raise _MisfitError(
                f"is {_CONTENTS[inside]} with each line in quotes, as a spreadsheet saves it: "
                "use the file as it was before",
                {},
            )
        is_json = json_files.is_json(self._head, self._lines)
        if not is_json and is_fields_log(self._lines):
            self._require_json("a #Fields log")
            return self._text(
                "a #Fields log", lambda: fields_log_events(self._source, self._wanted)
            )
        if is_json or self._source.suffix in JSON_SUFFIXES:
            return self._json()
        return self._table() or self._other_lines()

    def _text(
        self,
        description: str,
        read: Callable[[], Iterator[Block | DumpBlock]],
        timestamps: bool = False,
    ) -> Layout:
        record_format = self._format

        def blocks() -> Iterator[Block | DumpBlock]:
            if not self._encoding_known:
                guess_western(self._source, "always")
            yield from (without_joined_lines(block, record_format) for block in read())

        return Layout(description, blocks(), timestamps)

    def _require_json(self, what: str) -> None:
        if self._format != "json":
            raise self._other_format(what, "json")

    def _other_format(self, what: str, name: str, layout: Layout | None = None) -> _MisfitError:
        return _MisfitError(f'is {what}: set input.format = "{name}"', {"format": name}, layout)

    def _checked(self, layout: Layout, values: Sequence[bytes], holder: str = "") -> Layout:
        """The layout, if the values of its records are of the pipeline's format."""
        found, expected = format_of(values), self._format
        if expected in (found, "text") or not values:
            return layout
        what = holder + _CONTENTS[found]
        if (expected, found) == ("json", "connect_json"):
            # It is JSON too, and each answer warns of it.
            raise _MisfitError("", {"format": found}, layout)
        if {expected, found} == {"json", "connect_json"} or any(map(RECOGNISED[expected], values)):
            return layout
        if found == "text" and expected == "logfmt" and mostly(lambda one: b"=" in one, values):
            return layout
        raise self._other_format(what, found)

    def _has_own_lines(self) -> bool:
        return any(map(RECOGNISED[self._format], self._lines))

    def _lines_layout(self) -> Layout:
        return self._text(
            plain_layout(self._format),
            lambda: map(without_closing_lines, filled_lines(self._source.chunks)),
        )

    def _kcat_dump(self) -> Layout | None:
        if b'"payload"' not in self._head or self._settings.array is not None:
            return None
        values = json_files.first_values(self._head)
        if not is_kcat_dump(values):
            return None
        records = next(kcat_blocks(iter([Block(values, range(len(values)))]))).records
        roots = {re.split(r"[.\[]", path)[0] for path in self._wanted}
        if self._format == "json" and roots and roots <= outer_fields(values, records):
            return None  # The pipeline is about what kcat put around the records.
        try:
            return self._dump(
                "kcat -J",
                records,
                lambda: kcat_blocks(json_files.json_rows(self._source.chunks, self._head)),
            )
        except _MisfitError as misfit:
            if self._format == "json" and not roots:
                misfit.layout = misfit.layout or self._json()  # Its lines can still be counted.
            raise

    def _console_dump(self) -> Layout | None:
        if self._settings.delimiter or self._settings.header_line:
            return None
        if self._format != "text" and has_other_separator(self._lines):
            raise _MisfitError(
                "is a dump of kafka-console-consumer without tabs between the parts of a line: "
                "dump it again with no key.separator, and do not save it with another program",
                {},
            )
        names = [p.removeprefix(envelope.HEADERS) for p in self._wanted if envelope.is_header(p)]
        dump = find_console_dump(self._lines, self._is_dumped_record, names)
        if dump is None:
            return None
        records = next(dump.blocks(iter([Block(self._lines, range(len(self._lines)))]))).records
        return self._dump(
            "kafka-console-consumer",
            records,
            lambda: dump.blocks(filled_lines(self._source.chunks)),
        )

    def _is_dumped_record(self, key: bytes, value: bytes) -> bool:
        if self._format == "text":
            return any(envelope.is_key(path) or envelope.is_header(path) for path in self._wanted)
        if RECOGNISED["access_log"](key):
            return False  # The server adds more after a tab.
        if _WHOLE_OBJECT.fullmatch(value):
            # JSON may have tabs between its own parts.
            cut_object = key.lstrip().startswith(b"{") and not key.endswith(b"}")
            return bool(key.strip(b" [,")) and not cut_object
        return b"=" not in key and format_of([value]) in ("access_log", "logfmt")

    def _dump(
        self,
        program: str,
        records: Sequence[DumpedRecord],
        read: Callable[[], Iterator[DumpBlock]],
    ) -> Layout:
        parts = {
            "timestamps": any(record.timestamp > 0 for record in records),
            "headers": any(record.headers for record in records),
            "keys": any(record.key is not None for record in records),
        }
        found = ", ".join(filter(parts.get, parts)) or "values only"
        layout = self._text(f"a dump of {program} ({found})", read, parts["timestamps"])
        values = [record.value for record in records if record.value]
        return self._checked(layout, values, "a dump of ")

    def _json(self) -> Layout:
        source, head, array = self._source, self._head, self._settings.array
        if self._format in LINE_FORMATS:
            values = json_files.first_values(head)
            return self._checked(self._lines_layout(), values)
        if array is not None:
            place = json_files.named_array(source.name, head, array)
            description = f"JSON, the elements of {quoted(path_of(place))}"
            return self._text(description, lambda: json_elements(source.chunks, True, place))
        values = json_files.first_values(head)
        layout = self._text(
            json_files.json_layout(head), lambda: json_files.json_rows(source.chunks, head)
        )
        if format_of(values) == "connect_json":
            return self._checked(layout, values)
        array = json_files.likely_array(head, values)
        if array and not any(path.startswith(array) for path in self._wanted):
            raise _MisfitError(
                f"has its objects read whole; if its events are the elements of {quoted(array)}, "
                f"set input.array = {quoted(array)}",
                {"array": array},
                layout,
            )
        return layout

    def _table(self) -> Layout | None:
        source, settings = self._source, self._settings
        header = find_header(self._head, self._wanted, settings.delimiter, settings.header_line)
        if settings.header_line is not None and header is None:
            raise UsageError(
                f"{source.name}:{settings.header_line}: there is no header here: "
                "see input.header_line"
            )
        if not settings.delimiter and spaced_header(self._head, self._wanted, header):
            self._require_json("a table")
            raise self._spaced_table(header)
        is_set = bool(settings.delimiter or settings.header_line)
        if header is None or not (is_set or self._is_table(header)):
            return None
        self._require_json("a table")
        return self._table_layout(header)

    def _spaced_table(self, other: TableHeader | None) -> _MisfitError:
        """By its name it may be a table of one column, if the pipeline names none of the words."""
        fix = 'set input.delimiter = " "'
        words = set(" ".join(other.folded_names).replace('"', "").split()) if other else set()
        is_named = any(path.casefold() in words for path in self._wanted)
        if other is None or is_named or self._source.suffix not in TABLE_SUFFIXES:
            return _MisfitError(
                f"is a table with spaces between its cells: {fix}, "
                "or save it with tabs or commas if cells have spaces in them",
                {"delimiter": " "},
            )
        return _MisfitError(
            f"is read as one column; if spaces separate its cells, {fix}",
            {"delimiter": " "},
            self._table_layout(other),
            doubt='is read with spaces between its cells; if it has one column, use delimiter ","',
        )

    def _table_layout(self, header: TableHeader) -> Layout:
        return Layout(
            f"a table, delimiter {quoted(header.dialect.delimiter)}, header on line {header.line}",
            self._table_blocks(header),
            is_table=True,
        )

    def _is_table(self, header: TableHeader) -> bool:
        if RECOGNISED["access_log"](self._lines[0]):
            return False
        if header.matches:
            return True
        if self._source.suffix not in TABLE_SUFFIXES:
            return b"\0" not in self._head[:4096] and is_table(header)
        # The name says that it is one, though perhaps without a header.
        return has_names(header) or not (
            self._format in LINE_FORMATS
            or format_of(self._lines) != "text"
            or mostly(_BEFORE_JSON.fullmatch, self._lines)
        )

    def _table_blocks(self, header: TableHeader) -> Iterator[Block]:
        source, head = self._source, self._head
        if not self._encoding_known:
            guess_western(source, "if western")
            head = self._peek()
        # Found again because its names may only now be in the right encoding.
        header = find_header(head, self._wanted, header.dialect.delimiter, header.line) or header
        skips_text = any(map(bytes.strip, head.split(b"\n", header.line)[: header.line - 1]))
        in_doubt = (
            skips_text or header.looks_like_data or header.recurrence or not has_names(header)
        )
        if in_doubt and not header.matches and self._settings.header_line is None:
            source.notes.append(
                f"{source.name}:{header.line}: this line is taken as the header; "
                "if it is not, add one or set input.header_line"
            )
        yield from table_events(source, header, self._wanted, self._numeric, self._settings.decimal)

    def _other_lines(self) -> Layout:
        """What is neither a table nor mostly JSON."""
        found = format_of(self._lines)
        if self._format in LINE_FORMATS:
            # A log may start with many lines that are something else.
            return self._checked(self._lines_layout(), self._lines if found != "text" else ())
        has_objects = any(map(json_files.OBJECT_LINE.match, self._head.split(b"\n")))
        if found == "json" or (found == "text" and has_objects):
            return self._json()
        if found != "text":
            raise self._other_format(_CONTENTS[found], found, self._json() if has_objects else None)
        if b"\0" in self._head[:4096]:
            raise _MisfitError("is not text, nor in any binary layout that is known", {})
        if mostly(_BEFORE_JSON.fullmatch, self._lines):
            cause = "has more than JSON on its lines"
            fix = "if that is a key, put a tab after it; otherwise take it away"
        else:
            cause = "is neither JSON nor a table with a header"
            fix = "if it is a table, set input.delimiter and input.header_line"
        raise _MisfitError(
            f'{cause}: {fix}. To read each line as an event, set input.format = "text"',
            {"format": "text"},
            doubt=f"{cause}, so each line is an event: {fix}",
        )


def _numeric_paths(pipeline: PipelineSettings) -> list[str]:
    graph = pipeline.graph
    numeric = list(graph.inputs((*pipeline.all_paths, *paths(pipeline.input.time)), View.NUMBER))
    for query in pipeline.all_queries.values():
        numeric += paths(query.number_path)
        for path, condition in query.conditions.items():
            if any(type(literal) in (int, float) for literal in condition.literals):
                numeric.append(path)
    return [graph.in_event(path) for path in numeric if graph.source(path) is None]
