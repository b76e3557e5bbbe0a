"""What the fault run prints of one seed, or of several together."""

import statistics
from collections import Counter, defaultdict

from tests.faults.series import FULL


def summary(runs):
    """Yields lines. A fault that missed is in no figure but the misses."""
    attempts = [attempt for run in runs for attempt in run.attempts]
    hits = [attempt for attempt in attempts if not attempt.missed]
    events, misses = sum(run.events for run in runs), len(attempts) - len(hits)
    yield f"{len(hits):,} faults, {misses} more that missed, and {events:,} events"

    by_kind = defaultdict(list)
    for attempt in hits:
        by_kind[attempt.fault[0]].append(attempt)
    yield f"{'':30}{'faults':>7}{'median s':>10}{'recovery: median s':>20}{'longest s':>11}"
    for kind in (kind for kind in FULL if kind in by_kind):
        some = by_kind[kind]
        took = statistics.median(attempt.seconds for attempt in some)
        line = f"{kind:30}{len(some):7}{took:10.1f}"
        if recoveries := [a.recovery.seconds for a in some if a.recovery.seconds is not None]:
            line += f"{statistics.median(recoveries):20.1f}{max(recoveries):11.1f}"
        yield line

    aimed, hit = (Counter(step for a in some for step in a.fault[1:]) for some in (attempts, hits))
    steps = (f"{step} {hit[step]}/{count}" for step, count in sorted(aimed.items()))
    yield f"hit, of those aimed at a step: {', '.join(steps)}"
    figures = Counter()
    for run in runs:
        figures.update(run.figures)
    yield f"checked: {', '.join(f'{count:,} {what}' for what, count in figures.items())}"
