"""`allow` and `deny` on one partition. The state is only which version of the list is in use."""

import msgspec
import numpy as np

from streamgauge.arrays import Bools, Ints
from streamgauge.engine.filters.filter import FilterReport, overfull
from streamgauge.engine.filters.key_list import KeyList, ListVersion, chained
from streamgauge.engine.filters.list_doubts import ListDoubts, list_warnings
from streamgauge.engine.partition_clock import EventTimes
from streamgauge.engine.warning import ResultWarning
from streamgauge.events.batch import Batch, ElementBatch
from streamgauge.pipeline.fields import Arrays
from streamgauge.pipeline.settings import AllowSettings, ListSettings
from streamgauge.sketches.core.framing import seal_struct, unseal_struct

_FAMILY = 3


class _ListInUse(msgspec.Struct, array_like=True):
    version: ListVersion | None = None
    bits: int = 0
    hashes: int = 0
    ones: int = 0
    history: str = ""
    """A digest of the earlier versions that filtered events."""
    used: bool = False
    doubts: int = 0
    """`ListDoubts`. Stored only if there are any."""


class ListFilter:
    """An `allow` or `deny` filter. An event without the key is on no list.

    One with a key for each element of some `arrays` is on the list if any of them is.
    """

    def __init__(self, settings: ListSettings, arrays: Arrays = ()) -> None:
        self._arrays = arrays
        self.settings = settings
        self._paths = settings.key_paths
        self._use = _ListInUse()
        self._list: KeyList | None = None
        self.unrecorded = False

    @property
    def version(self) -> ListVersion | None:
        return self._use.version

    @property
    def digest(self) -> str:
        """Differs from a new filter's on today's list if any other list has filtered events."""
        return chained(self._use.history, self.version.digest.encode() if self.version else b"")

    def resume(self, key_list: KeyList) -> None:
        """Go on at the recorded version, which `key_list` must know."""
        assert self.version is not None and key_list.knows(self.version)
        if self._list is not None and self._list is not key_list:
            self._list.release(self)
        key_list.pin(self, self.version)
        self._list = key_list

    def adopt(self, key_list: KeyList) -> None:
        """Move to the list's newest version. Call it only at a checkpoint."""
        doubts = int(key_list.doubts | self._use.doubts & ListDoubts.NO_ADDRESS)
        if key_list.version != self.version:
            history = self.digest if self._use.used else self._use.history
            self._use = _ListInUse(key_list.version, *key_list.size, history)
            self.unrecorded = True
        self.unrecorded |= doubts != self._use.doubts
        self._use.doubts = doubts
        self.resume(key_list)

    def passes(self, batch: Batch, rows: Ints, when: EventTimes) -> Bools:
        self._use.used |= len(rows) > 0
        if self._arrays:
            elements = ElementBatch(batch, self._arrays)
            keys = elements.rows_of(rows)
            listed = np.isin(rows, elements.events[keys[self._listed(elements, keys)]])
        else:
            listed = self._listed(batch, rows)
        return listed if isinstance(self.settings, AllowSettings) else ~listed

    def _listed(self, batch: Batch, rows: Ints) -> Bools:
        if self._list is None or self._use.version is None:
            raise RuntimeError(f"the filter {self.settings.name} has no key list attached")
        column = batch.column(*self._paths)
        listed, doubts = self._list.listed(column, rows, self._use.version)
        self._use.doubts |= int(doubts)
        return listed

    def checkpoint(self, full: bool) -> bytes:
        self.unrecorded = False
        fields = msgspec.structs.astuple(self._use)
        return seal_struct(_FAMILY, fields if self._use.doubts else fields[:-1])

    def restore(self, data: bytes) -> None:
        before, self._use = self.version, unseal_struct(_FAMILY, data, _ListInUse, "filter")
        if self.version != before:
            self._list = None

    def report(self) -> FilterReport:
        use, settings = self._use, self.settings
        fill = min(max(use.ones / max(use.bits, 1), 0.0), 1.0) if use.hashes else 0.0
        rate = 0.0 if settings.exact or not fill else fill ** max(use.hashes, 1)
        # With `bits` the rate is the user's own choice, for as long as the fill is near a half.
        doubtful = rate > 2 * settings.false_positive_rate and (not settings.bits or fill > 2 / 3)
        remedy = "build the list again with a larger `capacity` or more `bits`"
        warnings = (overfull(settings, rate, remedy),) if doubtful else ()
        if use.version is not None and not use.ones and isinstance(settings, AllowSettings):
            message = f"the key list of filter {settings.name} is empty, so no event passes"
            warnings = (ResultWarning("empty_list", message),)
        return FilterReport(use.bits, fill, rate, (*warnings, *list_warnings(use.doubts, settings)))
