"""Records to a batch: the format, the paths, the limits and the event time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamgauge import compiled
from streamgauge.arrays import Bools, Ints
from streamgauge.byte_strings import Strings
from streamgauge.events import envelope
from streamgauge.events.batch import Records, Rejection
from streamgauge.events.columns import ValueColumn
from streamgauge.events.compiled_columns import text_column
from streamgauge.events.decoded import DecodedBatch, parse_event
from streamgauge.events.field_columns import Columns, without_missing
from streamgauge.events.formats.compiled import fastest_fields
from streamgauge.events.formats.connect_json import CONNECT_ADVICE, is_connect_json
from streamgauge.events.formats.converters import LINE_FORMATS, REGISTRY_FORMATS, record_format
from streamgauge.events.formats.json_fields import refuse_long_values
from streamgauge.events.formats.registry import Registry
from streamgauge.events.formats.wire_format import framed_values
from streamgauge.events.paths import walk
from streamgauge.events.suggestions import suggestion
from streamgauge.events.times.reader import LATEST, TimeReader
from streamgauge.events.values import bytes_text, quoted
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.fields import EACH
from streamgauge.pipeline.queries import paths
from streamgauge.pipeline.settings import PipelineSettings


class Decoder:
    """The decoder of one pipeline's records.

    With `timed=False` the times are the records' timestamps, and are not judged.
    """

    def __init__(self, pipeline: PipelineSettings, *, timed: bool = True) -> None:
        source = pipeline.input
        self._pipeline = pipeline
        self._timed = timed
        self._time_path = source.time if timed else None
        self._time_reader = TimeReader(source.time_format, source.timezone)
        self._max_future = milliseconds(source.max_future)
        self._registry = Registry(pipeline) if source.format in ("avro", "protobuf") else None
        self._format = record_format(source.format, self._registry)
        named = pipeline.graph.event_paths((*pipeline.all_paths, *paths(self._time_path)))
        self._through_arrays = [path for path in named if EACH in path]
        arrays = [path.partition(EACH)[0] for path in self._through_arrays]
        self._paths = tuple(dict.fromkeys([*named, *arrays]))
        self._outer = [p for p in self._paths if envelope.is_key(p) or envelope.is_header(p)]
        inner = [path for path in self._paths if path not in self._outer]
        self._fields = fastest_fields(self._format, inner, pipeline.seed, set(arrays) - set(named))
        self._compiles_texts = compiled.in_use and not arrays
        self.needs_keys = any(map(envelope.is_key, self._paths))
        self._frames_keys = self.needs_keys and source.format in REGISTRY_FORMATS
        reads_frames = self._frames_keys or self._registry is not None
        self.needs_headers = reads_frames or any(map(envelope.is_header, self._paths))

    def decode(self, records: Records) -> DecodedBatch:
        """Blocks on the Schema Registry at a new schema. Raises RegistryUnavailableError."""
        if self._registry is not None:
            self._registry.forget_unusable()
        raw = records.values if self._registry is None else framed_values(records)
        fields, failures, absent, documents = self._fields.read(raw)
        for path in self._outer:
            fields[path] = self._outer_column(path, records, failures)
        if self._pipeline.input.missing:
            fields = {p: without_missing(one, self._pipeline) for p, one in fields.items()}
        if self._through_arrays:
            _adopt_literal_keys(fields, self._through_arrays)
        usable = np.ones(len(documents), np.bool_)
        if absent or failures:
            usable[[*absent, *failures]] = False
        times = self._times(records, documents, fields, usable, failures)
        if unusable := [*absent, *failures]:
            usable[unusable] = False
            fields = {path: column.without(unusable) for path, column in fields.items()}
        # A tombstone is never rejected, whatever its key and headers hold.
        rejected = sorted(row for row in failures if records.values[row] is not None)
        return DecodedBatch(
            records=records,
            usable=usable,
            rejected=[Rejection(row, failures[row]) for row in rejected],
            times=times,
            documents=documents,
            columns=Columns(fields, usable, self._pipeline),
            shows_lines=self._pipeline.input.format in LINE_FORMATS,
        )

    def _outer_column(self, path: str, records: Records, failures: dict[int, str]) -> ValueColumn:
        seed, to_json = self._pipeline.seed, self._format.key
        if (strings := envelope.plain_strings(records, path, to_json is not None)) is None:
            values = envelope.key_values(records, path, to_json, self._frames_keys)
        elif self._compiles_texts:
            column = text_column(strings, seed)
            others = column.others
            refuse_long_values(path, column.values_of(others), others.tolist(), failures)
            return column
        else:
            values = [None if one is None else bytes_text(one) for one in strings]
        refuse_long_values(path, values, range(len(values)), failures)
        return ValueColumn(values, seed)

    def _times(
        self,
        records: Records,
        documents: Strings,
        fields: dict[str, ValueColumn],
        usable: Bools,
        failures: dict[int, str],
    ) -> Ints:
        """Adds the usable rows that have no usable time to `failures`."""
        stamps, path = records.timestamps, self._time_path
        if path is None:
            if self._timed:
                unstamped = np.flatnonzero(usable & ((stamps < 0) | (stamps > LATEST))).tolist()
                reason = "the record has no usable timestamp: set input.time"
                failures.update(dict.fromkeys(unstamped, reason))
            return stamps
        columns = Columns(fields, usable, self._pipeline)
        column, causes = columns.field(path), columns.failures(path)
        times, faults = self._time_reader.read_column(column)
        if len(ahead := np.flatnonzero((times - self._max_future > stamps) & (stamps >= 0))):
            for row, text in zip(ahead.tolist(), column.texts(ahead), strict=True):
                faults[row] = (
                    f"= {quoted(text or '')} is more than input.max_future "
                    f"({self._pipeline.input.max_future}) after the record's timestamp"
                )
        for row, fault in faults.items():
            if usable[row]:
                failures[row] = f"the time field {quoted(path)} {fault}"
                if causes is not None and causes[row]:
                    failures[row] += f", because {causes[row]}"
                elif not column.present[row]:
                    failures[row] += self._absent_field(path, fields, row, documents[row])
        return times

    def _absent_field(
        self, path: str, fields: dict[str, ValueColumn], row: int, document: bytes | None
    ) -> str:
        """The end of a message about a time that is missing."""
        for needed in self._pipeline.graph.event_paths([path]):
            if needed in fields and needed not in self._outer and not fields[needed].present[row]:
                if self._format.value is None and is_connect_json(document or b""):
                    return f"; the record is Kafka Connect's JSON: {CONNECT_ADVICE}"
                names = tuple(name for name, _ in walk(parse_event(document)))
                cause = "" if needed == path else f", because {quoted(needed)} is"
                return cause + suggestion(needed, names)
        return ""


def _adopt_literal_keys(fields: dict[str, ValueColumn], through_arrays: Sequence[str]) -> None:
    """A key that is itself spelled `tags[*]`, as a table's column can be, is that one element."""
    found: dict[tuple[str, int], Any] = {}
    for path in through_arrays:
        array, _, rest = path.partition(EACH)
        column = fields.pop(path)
        for row in np.flatnonzero(column.present).tolist():
            known, value = found.get((array, row)), column.values[row]
            members = known if isinstance(known, dict) else {}
            found[array, row] = members | {rest.removeprefix("."): value} if rest else value
    for (array, row), element in found.items():
        fields[array].values[row] = [element]
