"""Checks what a worker has stored or forwarded, for just the events that it committed."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import msgspec
import numpy as np

from benchmarks.throughput import answers, checking
from benchmarks.throughput.checking import MINUTE, MinuteRow
from benchmarks.throughput.jobs import FALSE_POSITIVE_RATE, TABLE
from benchmarks.throughput.peers.job import Answers, Job
from benchmarks.throughput.servers import new_admin
from benchmarks.throughput.shapes import DEVICES, START, Clicks, Shape
from benchmarks.throughput.topics import log_ends
from streamgauge.arrays import Ints
from streamgauge.client.tables import live_reader
from streamgauge.results.snapshot import Snapshot
from streamgauge.results.tables.options import RowOptions

WINDOW = 10 * MINUTE
_ERROR = 0.02
"""The default of every query."""
_GROUPED_TOP_WIDTH = 1 / 126
_TOP_WIDTH = 1 / 401
"""With the default `error`, as docs/queries/top.md gives them."""

Snapshots = Mapping[str, Sequence[Snapshot]]


def wrong_totals(job: Job, shape: Shape, read: Ints) -> list[str]:
    return checking.wrong_totals(shape, read, answers.stored_totals(job))


def wrong_without_bots(job: Job, shape: Shape, read: Ints) -> list[str]:
    assert isinstance(shape, Clicks)
    return wrong_totals(job, shape, read[shape.devices[read] != list(DEVICES).index("bot")])


def wrong_table(job: Job, shape: Shape, read: Ints) -> list[str]:
    rows = list(live_reader(answers.stored(job), TABLE, RowOptions()).rows())
    found = msgspec.convert(rows, list[MinuteRow], strict=False)
    return checking.wrong_rows(shape, read, found, read[-1] // MINUTE + 1)


def wrong_forwarded(job: Job, shape: Shape, read: Ints) -> list[str]:
    admin = new_admin(job.kafka)
    forwarded = sum(log_ends(admin, f"{job.group}.events.events"))
    faults = checking.wrong_totals(shape, read, Answers(_only(answers.snapshots(job), "events")))
    return faults + [f"forwarded {forwarded:,} of {len(read):,}"] * (forwarded != len(read))


def wrong_first_seen(found: Snapshots, shape: Shape, read: Ints) -> list[str]:
    """A false positive drops a new user, and nothing lets one pass twice."""
    users, passed = np.count_nonzero(np.bincount(shape.users[read])), _only(found, "events")
    is_right = (1 - 2 * FALSE_POSITIVE_RATE) * users <= passed <= users
    return [] if is_right else [f"passed {passed:,.0f} events for {users:,} users"]


def wrong_groups(found: Snapshots, shape: Shape, read: Ints) -> list[str]:
    assert isinstance(shape, Clicks)
    ranked = {_group(snapshot): snapshot for snapshot in found["pages"]}
    in_order = read[np.argsort(shape.campaigns[read].astype(np.int16), kind="stable")]
    campaigns, starts = np.unique(shape.campaigns[in_order], return_index=True)
    if ranked.keys() != set(campaigns.tolist()):
        return [f"has {len(ranked):,} groups of {len(campaigns):,}"]
    faults = []
    for campaign, events in zip(campaigns.tolist(), np.split(in_order, starts[1:]), strict=True):
        snapshot, counts = ranked[campaign], np.bincount(shape.pages[events])
        faults += checking.wrong_totals(shape, events, Answers(snapshot.estimate or 0))
        faults += checking.wrong_pages(shape, counts, answers.ranking(snapshot), _GROUPED_TOP_WIDTH)
    return faults


def wrong_windows(found: Snapshots, shape: Shape, read: Ints) -> list[str]:
    now = round(datetime.fromisoformat(found["events"][0].as_of or "").timestamp() * 1000) - START
    if now != read[-1]:
        return [f"its clock is at event {now:,}, and not at {read[-1]:,}"]
    recent = read[read > now - WINDOW]
    faults = checking.wrong_distinct(shape.users[recent], _only(found, "users"))
    statuses, numbers = shape.statuses[recent], shape.numbers[recent]
    means = {_group(snapshot): snapshot.estimate or 0 for snapshot in found["millis"]}
    figures = {"the count": (_only(found, "events"), len(recent))} | {
        f"the mean of {status}": (means.get(status, 0), numbers[statuses == status].mean())
        for status in np.unique(statuses).tolist()
    }
    faults += [
        f"gave {estimate:,.1f} for {what}, which is {exact:,.1f}"
        for what, (estimate, exact) in figures.items()
        if abs(estimate - exact) > _ERROR * exact
    ]
    weights = np.bincount(shape.pages[read], np.exp2((read - now) / WINDOW))
    ranking = answers.ranking(found["pages"][0])
    return faults + checking.wrong_pages(shape, weights, ranking, _TOP_WIDTH)


def _only(found: Snapshots, query: str) -> float:
    (snapshot,) = found[query]
    return snapshot.estimate or 0


def _group(snapshot: Snapshot) -> int:
    (value,) = snapshot.by_values
    return int(value or -1)
