"""The events that an `Engine` has been given, until there are enough for a batch.

Each is written as bytes at once, so its caller may change it afterwards.
"""

from collections.abc import Generator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from streamgauge.api.arguments import time_in_ms
from streamgauge.api.encoding import as_object, to_json
from streamgauge.api.records import Record
from streamgauge.errors import UsageError
from streamgauge.events.batch import Headers, Records
from streamgauge.events.decoded import DecodedBatch
from streamgauge.events.decoder import Decoder
from streamgauge.events.times.reader import LATEST
from streamgauge.pipeline.settings import PipelineSettings

BATCH = 16_384
_UNSTAMPED = -1
_ENVELOPE = {"schema", "payload"}
_RAW = (str, bytes, bytearray, memoryview)


class _Wrapped(NamedTuple):
    """An event that is more than a value in `input.format`."""

    value: bytes | None
    is_raw: bool
    key: bytes | None = None
    timestamp: int = _UNSTAMPED
    headers: Headers | None = None


class PendingEvents:
    """The events that have been added and not yet decoded, in order."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._pipeline = pipeline
        self._is_json = pipeline.input.format == "json"
        self.events: list[Any] = []
        """Each is bytes or `_Wrapped`."""
        self._stamps: list[tuple[int, int]] = []
        """For each time that was given: the number of events up to the last that has it."""
        self.has_undated = False
        """Whether an event has had no time but the one that `extend` was given."""

    def extend(self, events: Sequence[Any], time: int | None, before: int = 0) -> None:
        """All or none. Raises UsageError, which counts from the `before` that were taken."""
        taken: list[object] = []
        try:
            for event in events:
                if type(event) is bytes:
                    taken.append(event)
                elif type(event) is dict and self._is_json:
                    taken.append(to_json(event))
                else:
                    taken.append(self._wrapped(event))
        except (TypeError, ValueError, RecursionError, UsageError) as error:
            cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
            added = f"Only the first {before:,} were added" if before else "None was added"
            number = before + len(taken)
            raise UsageError(f"event {number:,} cannot be added: {cause}. {added}") from None
        self.events += taken
        if time is not None:
            if self._stamps and self._stamps[-1][1] == time:
                self._stamps.pop()
            self._stamps.append((len(self.events), time))

    def batches(self, wall: int) -> Generator[DecodedBatch, None, None]:
        """Each is forgotten as it is given. Raises RegistryUnavailableError, and keeps the rest."""
        ends, times = zip(*self._stamps, (len(self.events), wall), strict=True)
        stamps, done = np.repeat(times, np.diff(ends, prepend=0)), 0
        try:
            while done < len(self.events):
                events = self.events[done : done + BATCH]
                batch = self._decoded(events, stamps[done : done + len(events)])
                done += len(batch.usable)
                yield batch
        finally:
            del self.events[:done]
            self._stamps = [(end - done, time) for end, time in self._stamps if end > done]

    def _decoded(self, events: list[Any], stamps: np.ndarray) -> DecodedBatch:
        """Of the first events that one decoder can read."""
        if set(map(type, events)) == {bytes}:
            self.has_undated = True
            return self._raw_decoder.decode(Records(events, stamps))
        wrapped = (one if type(one) is _Wrapped else _Wrapped(one, True) for one in events)
        is_raw, run = next(groupby(wrapped, lambda one: one.is_raw))
        values, _, keys, times, headers = zip(*run, strict=True)
        own = np.array(times, np.int64)
        self.has_undated |= any(values[row] is not None for row in np.flatnonzero(own < 0))
        stamps = np.where(own == _UNSTAMPED, stamps[: len(own)], own)
        decoder = self._raw_decoder if is_raw else self._json_decoder
        return decoder.decode(Records(list(values), stamps, keys, headers))

    @cached_property
    def _raw_decoder(self) -> Decoder:
        return Decoder(self._pipeline)

    @cached_property
    def _json_decoder(self) -> Decoder:
        return Decoder(replace(self._pipeline, input=replace(self._pipeline.input, format="json")))

    def _wrapped(self, event: object) -> _Wrapped:
        if not isinstance(event, Record):
            return _Wrapped(_bytes_of(event, "it"), self._is_raw(event))
        headers = event.headers.items() if isinstance(event.headers, Mapping) else event.headers
        return _Wrapped(
            _bytes_of(event.value, "its value"),
            self._is_raw(event.value),
            _bytes_of(event.key, "its key"),
            self._timestamp(event.timestamp),
            [(str(name), _bytes_of(value, "a header")) for name, value in headers or ()],
        )

    def _is_raw(self, value: object) -> bool:
        """A dict is an event already, unless it is Connect's envelope, which is also JSON."""
        if self._pipeline.input.format == "connect_json" and isinstance(value, Mapping):
            return value.keys() == _ENVELOPE
        return self._is_json or value is None or isinstance(value, _RAW)

    def _timestamp(self, time: object) -> int:
        if isinstance(time, datetime):
            return time_in_ms(time, self._pipeline.input)
        if time is None or (isinstance(time, int | np.integer) and -1 <= time <= LATEST):
            return _UNSTAMPED if time is None else int(time)
        raise ValueError("its timestamp must be a datetime, or whole milliseconds since 1970")


def _bytes_of(value: object, what: str) -> bytes | None:
    if value is None:
        return None
    if isinstance(value, _RAW):
        return value.encode() if isinstance(value, str) else bytes(value)
    if (fields := as_object(value)) is not None:
        return to_json(fields)
    raise TypeError(f"{what} has the type {type(value).__name__}, and must be a dict, bytes or str")
