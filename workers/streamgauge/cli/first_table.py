"""The period and the columns of the table that `init` drafts."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.engine.kinds import KINDS
from streamgauge.engine.kinds.kind import QueryDraft
from streamgauge.pipeline.periods import period_length
from streamgauge.pipeline.queries import Figure

DraftSettings = dict[str, str | float]

_PERIODS = ("1m", "10m", "1h", "1d", "1mo")
_FEWEST_PERIODS = 4
_OF_QUERIES = {"by", "window"}


def fitting_period(times: Ints) -> str:
    """The longest that still gives the sample a few rows. Stray times do not stretch it."""
    first, last = np.quantile(times, [0.01, 0.99], method="nearest")
    fitting = [text for text in _PERIODS if _FEWEST_PERIODS * period_length(text) <= last - first]
    return fitting[-1] if fitting else _PERIODS[0]


def column_drafts(roles: Mapping[str, str]) -> Iterator[tuple[str, DraftSettings]]:
    """The names and settings of those drafts that give one number for a period."""
    numeric = (kind for kind in KINDS if kind.figure not in (Figure.ITEMS, Figure.NONE))
    drafts = [(draft, kind.tag()) for kind in numeric for draft in kind.drafts]
    for draft, kind in sorted(drafts, key=lambda entry: entry[0].rank):
        if not _OF_QUERIES & draft.options.keys():
            with suppress(KeyError):
                yield draft.name.format_map(roles), draft_settings(draft, kind, roles)


def draft_settings(draft: QueryDraft, kind: str, roles: Mapping[str, str]) -> DraftSettings:
    """Raises KeyError if no field plays one of its roles."""
    return {"kind": kind} | {
        key: value.format_map(roles) if isinstance(value, str) else value
        for key, value in draft.options.items()
    }
