"""Each layout, after Windows, an editor or a spreadsheet has had it: read rightly, or refused."""

import pytest

from streamgauge.errors import StreamgaugeError
from streamgauge.events.decoder import Decoder
from streamgauge.events.files import read_files, sources
from tests.events.layouts import LAYOUTS, VISITS
from tests.events.making import pipeline_reading, texts_of
from tests.events.saving import SAVED_AGAIN

BY_A_SPREADSHEET = {way for way in SAVED_AGAIN if "spreadsheet" in way or "quoted" in way}
WITHOUT_TABS = {way for way in SAVED_AGAIN if "space" in way or "spreadsheet, with" in way}


def may_be_refused(layout, way):
    if layout in ("zeek", "iis", "cloudfront"):
        return False
    if way == "twice, with no final newline" and layout.startswith(("logfmt", "access_log")):
        return True
    return way in (WITHOUT_TABS if "\t" in LAYOUTS[layout][1] else BY_A_SPREADSHEET)


def visits_in(path, layout):
    """The usable events, and how many records were rejected."""
    paths = ["user", "path", "bytes", *["$key"] * ("from" in layout or "keys" in layout)]
    array = "Records" if layout == "wrappers" else None
    pipeline = pipeline_reading(*paths, format=LAYOUTS[layout][0], array=array)
    found, rejected = [], 0
    for part in read_files([path], pipeline):
        batch = Decoder(pipeline).decode(part.records)
        rows = zip(*(texts_of(batch, path) for path in paths), strict=True)
        found += [row for row, usable in zip(rows, batch.usable, strict=True) if usable]
        rejected += len(part.refused) + len(batch.rejected)
    return found, rejected


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_that_was_saved_again_gives_the_same_events_or_says_why_not(layout, saved):
    keys = [(f"k{n}",) * ("from" in layout or "keys" in layout) for n in range(3)]
    truth = [(*map(str, visit), *key) for visit, key in zip(VISITS, keys, strict=True)]
    wrong = {}
    for way, save in SAVED_AGAIN.items():
        try:
            found, rejected = visits_in(saved(save(LAYOUTS[layout][1])), layout)
        except StreamgaugeError as error:
            found, rejected = [], error
        right = (found, rejected) == (truth * (1 + ("twice" in way)), 0)
        refused = rejected and set(found) <= set(truth) and may_be_refused(layout, way)
        # These formats allow a word before the record, and answers warn that `$key` is absent.
        keyless = "space" in way and found == [(*visit[:3], None) for visit in truth]
        if not (right or refused or keyless):
            wrong[way] = found, rejected
    assert wrong == {}


@pytest.mark.parametrize("layout", ["zeek", "wrappers", "json from the console", "json from kcat"])
def test_where_chunks_are_cut_changes_no_layouts_events(layout, saved, monkeypatch):
    text = LAYOUTS[layout][1].replace("\n", "\r\n") * 40
    whole = visits_in(saved(text), layout)
    assert len(whole[0]) == 120
    pieces = [text.encode()[at : at + 7] for at in range(0, len(text.encode()), 7)]
    monkeypatch.setattr(sources, "_read", lambda *_: iter(pieces))
    assert visits_in(saved(text), layout) == whole
