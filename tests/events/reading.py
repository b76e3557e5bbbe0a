"""Files read in this process, as `scan` reads them."""

import json
from typing import NamedTuple

from streamgauge.cli.file_reports import ReadingReport
from streamgauge.cli.scan import scan
from streamgauge.events.files import read_files
from streamgauge.events.files.lines import DumpedRecord


class FileContents(NamedTuple):
    values: list
    lines: list
    refused: list
    notes: list

    @property
    def events(self):
        return [json.loads(value) for value in self.values]


def read(path, pipeline):
    found = FileContents([], [], [], [])
    for part in read_files([path], pipeline):
        found.values.extend(part.records.values)
        found.lines.extend(part.lines)
        found.refused.extend(part.refused)
        found.notes.extend(part.notes)
    return found


def snapshots_of(merged):
    queries = merged.pipeline.queries
    return {one.key: one for name in queries for one in merged.snapshots(name).values()}


def scanned(pipeline, path, partitions=1):
    """The snapshots, by key."""
    parts = read_files([path], pipeline)
    return snapshots_of(scan(pipeline, parts, partitions, ReadingReport(pipeline)).results.merged)


def dumped(path, pipeline):
    """The records of a file of which nothing is refused. -1 stands for the time of reading."""
    found = []
    for part in read_files([path], pipeline):
        assert not part.refused
        records, absent = part.records, [None] * len(part.lines)
        stamps = records.timestamps.tolist() if part.is_dated else [-1] * len(absent)
        found += map(
            DumpedRecord, records.values, records.keys or absent, records.headers or absent, stamps
        )
    return found
