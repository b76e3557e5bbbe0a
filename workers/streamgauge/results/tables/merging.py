"""Merging cells into rows: their indexes, which say what rows there are, then their sketches."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from streamgauge.arrays import Ints, Words
from streamgauge.engine.groups import group_label
from streamgauge.engine.tables.cells import REFUSED, cell_ids, weights
from streamgauge.results.tables.history import FOREVER, CellSource, Positions, Spans, TableHistory
from streamgauge.results.tables.spans import CHUNK_WEIGHT
from streamgauge.sketches.core import ordering
from streamgauge.sketches.core.hashing import hash_values
from streamgauge.sketches.core.regrouping import regroup
from streamgauge.sketches.core.rows import Rows, concatenate, select
from streamgauge.sketches.core.sketch import Sketch

_CELLS_A_BATCH = 2_048
_MOST_UNMERGED = 1 << 17
_SUMMED = ("events", "unusable", "changed", "known")
_LABELS = msgspec.json.Decoder(list[list[str | None]])


class Grouping(NamedTuple):
    """Which cells go into rows, and into which group: by the `kept` ones of the `by` fields."""

    kept: tuple[int, ...] | None = None
    only: str | None = None
    """A label, which is the JSON array of a group's values."""
    first_period: int = -FOREVER

    def apply(self, cells: Rows) -> Rows:
        if self.first_period > -FOREVER:
            cells = select(cells, cells["period"] >= self.first_period)
        if self.kept is not None:
            _, firsts, owners = np.unique(cells["group_id"], True, True)
            values = label_values(cells["label"][firsts])
            labels = [group_label([one[index] for index in self.kept]) for one in values]
            groups = hash_values(labels)[:, 0]
            cells |= {"label": np.array(labels, object)[owners], "group_id": groups[owners]}
        return cells if self.only is None else select(cells, cells["label"] == self.only)


def label_values(labels: Sequence[str] | np.ndarray) -> list[list[str | None]]:
    return _LABELS.decode(f"[{','.join(labels)}]")


def index_rows(
    history: TableHistory, spans: Spans, grouping: Grouping, sent: Positions | None = None
) -> Rows:
    """The rows in these spans, in order of period and then of label.

    A row has "id", "start", "end", "group_id", "label", "events", "unusable" and "refused". It has
    "changed" since the positions `sent`, and is "known" if it had an event by then.
    """
    refused, refused_before = np.zeros((2, len(spans.ends)), np.bool_)
    found, unmerged = [_no_rows()], 0
    for sources, cells in _batches(history, spans):
        positions = np.array([(sent or {}).get(source.partition, 0) for source in sources])
        position = positions[cells["source"]]
        cells["changed"] = cells["last_position"] > position
        cells["known"] = cells["first_position"] <= position
        marks = _in_spans(select(cells, cells["group_id"] == REFUSED), spans)
        refused[marks["span"]] = refused_before[marks["span"][marks["known"]]] = True
        pairs = _in_rows(cells, spans, grouping)
        found.append({name: pairs[name] for name in found[0]})
        if (unmerged := unmerged + len(pairs["id"])) > max(_MOST_UNMERGED, len(found[0]["id"])):
            found, unmerged = [_summed(found)], 0
    rows = _summed(found)
    rows = select(rows, in_order(rows["span"], rows["label"]))
    span = rows.pop("span")
    rows |= {name: rows[name] > 0 for name in ("unusable", "changed", "known")}
    rows["changed"] |= (refused & ~refused_before)[span]
    return rows | {"start": spans.starts[span], "end": spans.ends[span], "refused": refused[span]}


def in_order(periods: Ints, labels: np.ndarray) -> Ints:
    ranks = {label: rank for rank, label in enumerate(sorted(set(labels)))}
    return np.lexsort((np.fromiter(map(ranks.get, labels), np.int64, len(labels)), periods))


def merge_sketches(history: TableHistory, rows: Rows, grouping: Grouping) -> list[Sketch]:
    """The table's sketches, with a group for each of these rows under its "id"."""
    merged = [aggregator.new_sketch() for aggregator in history.layout.aggregators]
    for run in _runs(history, rows, grouping) if merged and len(rows["id"]) else ():
        targets = np.concatenate([share.rows for share in run])
        for index, sketch in enumerate(merged):
            parts = [(share.sketches[index], share.cells) for share in run]
            sketch.merge(regroup(parts, targets, history.pause))
    return merged


class _Share(NamedTuple):
    """One source's part in some rows: its sketches, and the id of a row for each of these cells."""

    sketches: Sequence[Sketch]
    cells: Words
    rows: Words


def _runs(history: TableHistory, rows: Rows, grouping: Grouping) -> Iterator[list[_Share]]:
    """The sources' shares, in runs of a bounded weight."""
    heads, wanted = ordering.run_heads(rows["end"]), np.sort(rows["id"])
    spans = Spans(rows["start"][heads], rows["end"][heads])
    run: list[_Share] = []
    weight = 0
    for sources, cells in _batches(history, spans):
        pairs = _in_rows(cells, spans, grouping)
        nearest = wanted.take(wanted.searchsorted(pairs["id"]), mode="clip")
        pairs = select(pairs, nearest == pairs["id"])
        cuts = pairs["source"].searchsorted(np.arange(len(sources) + 1)).tolist()
        held, taken = (
            np.bincount(one["source"], weights(one["events"]), len(sources))
            for one in (cells, pairs)
        )
        for number, source in enumerate(sources):
            own = slice(*cuts[number : number + 2])
            if own.start < own.stop:
                run.append(_Share(source.sketches(), pairs["group"][own], pairs["id"][own]))
                weight += max(held[number], taken[number])
            if weight >= CHUNK_WEIGHT:
                yield run
                run, weight = [], 0
    if run:
        yield run


def _batches(history: TableHistory, spans: Spans) -> Iterator[tuple[list[CellSource], Rows]]:
    """Some sources and all their cells, each with its "source". Most sources alone have too few."""
    remaining = history.sources(spans)
    while True:
        sources, parts, count = [], [], 0
        while count < _CELLS_A_BATCH and (source := next(remaining, None)):
            sources.append(source)
            parts.append(source.cell_index.table.take())
            count += len(parts[-1]["group"])
        if not sources:
            return
        owners = np.arange(len(parts)).repeat([len(part["group"]) for part in parts])
        yield sources, concatenate(parts) | {"source": owners}


def _in_rows(cells: Rows, spans: Spans, grouping: Grouping) -> Rows:
    """Each cell once for each row that it is part of, with the row's "span" and "id"."""
    pairs = grouping.apply(_in_spans(select(cells, cells["group_id"] != REFUSED), spans))
    return pairs | {"id": cell_ids(spans.ends[pairs["span"]], pairs["group_id"])}


def _in_spans(cells: Rows, spans: Spans) -> Rows:
    first, counts = spans.holding(cells["period"])
    pairs = select(cells, np.arange(len(counts)).repeat(counts))
    return pairs | {"span": ordering.spans(first, counts)}


def _summed(parts: Sequence[Rows]) -> Rows:
    rows = concatenate(parts)
    rows = select(rows, np.argsort(rows["id"]))
    starts = np.flatnonzero(ordering.run_heads(rows["id"]))
    return {
        name: np.add.reduceat(column, starts) if name in _SUMMED else column[starts]
        for name, column in rows.items()
    }


def _no_rows() -> Rows:
    types = {"id": np.uint64, "group_id": np.uint64, "label": object, "span": np.int64}
    return {
        name: np.zeros(0, kind) for name, kind in (types | dict.fromkeys(_SUMMED, np.int64)).items()
    }
