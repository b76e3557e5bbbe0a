"""The merging rule of a DGIM histogram, for any weights and for ticks in any order.

With r buckets a size, a bucket may weigh at most 1/r of all that is newer. Lay a grid on the weight
accumulated from the newest event backwards, with r cells between each power of two and the next:
neighbours that lie within one cell keep that rule when they merge, and at most 2r buckets are left
for each doubling of the weight. What is newer than a bucket only grows, so the rule stays true.

A late event may fall within a bucket's span. Buckets that overlap form a cluster, which becomes one
bucket once the rule allows it. Until then its late events stay apart, one row for each tick.
"""

from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Floats, Ints
from streamgauge.sketches.core.ordering import accumulate_after, accumulate_runs, run_heads
from streamgauge.sketches.core.rows import Rows, select


class MergingRule(NamedTuple):
    """A bucket must be light by its "gains" and "losses" if it has any, and perhaps by events."""

    per_size: int
    exact_events: int
    """So many of each source's newest events merge with nothing."""
    weighs_events: bool


def compact_histograms(buckets: Rows, rule: MergingRule) -> Rows:
    """As few buckets as the rule allows, ordered by owner, source and oldest tick."""
    rows = select(buckets, np.lexsort([buckets[key] for key in ("oldest", "source", "owner")]))
    heads = _bucket_heads(rows, rule)
    starts = heads.nonzero()[0]
    merged = {name: rows[name][starts] for name in ("owner", "source", "oldest")}
    merged["newest"] = np.maximum.reduceat(rows["newest"], starts)
    merged["events"] = np.add.reduceat(rows["events"], starts)
    if "gains" in rows:
        bucket = heads.cumsum() - 1
        merged |= {name: np.bincount(bucket, rows[name]) for name in ("gains", "losses")}
        merged["fractional"] = np.zeros(len(starts), np.bool_)
        merged["fractional"][bucket[rows["fractional"]]] = True
    return merged


def _bucket_heads(rows: Rows, rule: MergingRule) -> Bools:
    """False where a row merges with the one before it."""
    per_size, exact_events, weighs_events = rule
    weights = [rows["gains"] + rows["losses"]] if "gains" in rows else []
    if weighs_events:
        weights.append(rows["events"].astype(np.float64))
    oldest, newest = rows["oldest"], rows["newest"]
    sources = run_heads(rows["owner"], rows["source"])
    exact = accumulate_after(np.add, rows["events"], sources, 0) < exact_events
    never_merged = sources | exact
    clusters = never_merged.copy()
    clusters[1:] |= oldest[1:] > accumulate_runs(np.maximum, newest, sources)[:-1]
    firsts = np.flatnonzero(clusters)
    lasts = np.append(firsts[1:], len(oldest)) - 1

    light = np.ones(len(firsts), np.bool_)
    joins_older = ~never_merged[firsts]
    for weight in weights:
        after = accumulate_after(np.add, weight, sources, 0)
        newer, through = after[lasts], after[firsts] + weight[firsts]
        light &= (through - newer) * per_size <= newer
        joins_older[1:] &= _cells(through[:-1], per_size) == _cells(newer[1:], per_size)

    heads = run_heads(oldest, newest) & np.repeat(~light, lasts + 1 - firsts)
    heads[firsts] = ~joins_older
    return heads


def _cells(weights: Floats, per_size: int) -> Ints:
    fraction, exponent = np.frexp(weights)
    cells = exponent.astype(np.int64) * per_size + (fraction * (2 * per_size)).astype(np.int64)
    return np.where(weights > 0, cells, np.iinfo(np.int64).min)
