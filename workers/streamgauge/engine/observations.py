"""What a partition notes about its stream in order to point out mistakes in the pipeline file."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field

from streamgauge.arrays import Ints
from streamgauge.engine.field_uses import FieldUses, ValueTypes
from streamgauge.events.batch import Batch
from streamgauge.events.values import array_in
from streamgauge.sketches.core.hashing import remix
from streamgauge.sketches.core.ordering import sorted_set

_RECORDS_SAMPLED = 8
_NAMES_KEPT = 300
_LONGEST_NAME = 200
_KEYS_SAMPLED = 64
_KEY_SALT = 0x77_69_74


class Failures(Struct, array_like=True):
    """The events on which one expression, or one array, has failed."""

    events: int
    cause: str
    """Of the first."""


class Observations(Struct, array_like=True):
    """The fields, failures and partitioning keys that one partition has seen."""

    seen: list[str] = field(default_factory=list)
    """The pipeline's fields that some event has had."""
    names: list[str] = field(default_factory=list)
    """The fields of the first few events, from which to suggest the one that was meant."""
    sampled: int = 0
    key_sample: bytes = b""
    """The least hashes of the partitioning key. One found on two partitions shows a split key."""
    value_types: dict[str, int] = field(default_factory=dict)
    """`ValueTypes` by path, as far as they could show a mistake."""
    failures: dict[str, Failures] = field(default_factory=dict)
    """By `Fallible.digest`."""

    @property
    def unsampled(self) -> int:
        """Of how many more events it will ask for `field_names`."""
        return _RECORDS_SAMPLED - self.sampled

    def note_uses(self, batch: Batch, rows: Ints, uses: FieldUses) -> None:
        """Before `note_fields`, which ends the sample."""
        self._note_arrays(batch, rows[: self.unsampled], uses)
        self._note_types(batch, uses)
        self._note_failures(batch, uses)

    def note_fields(self, batch: Batch, rows: Ints, paths: Sequence[str]) -> None:
        for row in rows[: self.unsampled].tolist():
            found = (name for name in batch.field_names(row) if len(name) <= _LONGEST_NAME)
            self.names = list(dict.fromkeys([*self.names, *found]))[:_NAMES_KEPT]
            self.sampled += 1
        for path in paths:
            if path not in self.seen and batch.columns.own(path).present.any():
                self.seen = sorted([*self.seen, path])

    def note_keys(self, batch: Batch, rows: Ints, paths: tuple[str, ...]) -> None:
        column = batch.column(*paths)
        keyed = rows if column.present.all() else rows[column.present[rows]]
        words = remix(column.hashes[:, 0][keyed], _KEY_SALT)
        held = np.frombuffer(self.key_sample, "<u8")
        if len(held) == _KEYS_SAMPLED:
            words = words[words < held[-1]]
        self.key_sample = sorted_set(np.concatenate([held, words]))[:_KEYS_SAMPLED].tobytes()

    def _note_arrays(self, batch: Batch, sampled: Ints, uses: FieldUses) -> None:
        """An array that is written in a text, as in a table's cell, is looked for in a sample."""
        for path in uses.single_values:
            if self.value_types.get(path, 0) & int(ValueTypes.ARRAY):
                continue
            columns = batch.columns.level_of(path)
            column = columns.field(path)
            texts = (
                column.texts(np.flatnonzero(np.isin(columns.events, sampled)))
                if len(sampled)
                else ()
            )
            if column.holds_arrays or any(map(array_in, texts)):
                self._add_types(path, ValueTypes.ARRAY)

    def _note_types(self, batch: Batch, uses: FieldUses) -> None:
        """After one value that is neither a number nor a boolean, any text might match."""
        for path, _ in uses.compared_texts:
            if ValueTypes.ANY_TEXT not in ValueTypes(self.value_types.get(path, 0)):
                for types in ValueTypes.of_column(batch.columns.own(path)):
                    self._add_types(path, types)

    def _add_types(self, path: str, types: ValueTypes) -> None:
        found = self.value_types | {path: int(self.value_types.get(path, 0) | types)}
        self.value_types = dict(sorted(found.items()))

    def _note_failures(self, batch: Batch, uses: FieldUses) -> None:
        for path, _, digest in uses.fallibles:
            causes = batch.columns.failures(path)
            if causes is not None and (given := list(filter(None, causes.tolist()))):
                if digest not in self.failures:
                    found = self.failures | {digest: Failures(0, given[0])}
                    self.failures = dict(sorted(found.items()))
                self.failures[digest].events += len(given)
