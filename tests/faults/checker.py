"""Checking a finished run against an undisturbed replay of its logs."""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import islice
from unittest.mock import patch

import numpy as np

from streamgauge import compiled
from streamgauge.engine.partition import PartitionState, Stage, stage_of
from streamgauge.engine.segment import Segment
from streamgauge.events.batch import Records
from streamgauge.events.decoder import Decoder
from streamgauge.kafka.messages import MessageList
from streamgauge.kafka.provenance import read_provenance
from streamgauge.kafka.topics import describe
from streamgauge.pipeline.settings import FirstSeenSettings
from streamgauge.store.key_lists.file_list import FileListLoader
from streamgauge.worker import repartition
from tests.engine.driving import fingerprint
from tests.faults import table_checker, time_checker, traffic
from tests.faults.table_oracle import expected_alerts, expected_rows
from tests.faults.time_oracle import TimeOracle
from tests.rig.pieces import leaked_keys
from tests.rig.workers import read_all

_FORBIDDEN_WARNINGS = {"records_lost", "rebuilt_changed", "partition_missing", "rebuilding"}


class Replay:
    """Each log read once, in Python, with no worker, checkpoint or commit."""

    def __init__(self, rig):
        self._rig, self._pipeline = rig, rig.pipeline
        self._loader = FileListLoader(rig.pipeline)
        self.read = 0
        self.passed, self.repartitioned = [], []
        self.outputs = defaultdict(list)
        """By topic, the origin of each record that it should hold: partition, then offset."""
        self.pieces = defaultdict(list)

    @patch.object(compiled, "in_use", False)
    def state_of(self, tp, first_partitions):
        stage = stage_of(self._pipeline, tp.topic)
        state = PartitionState(self._pipeline, stage, first_partitions)
        self._loader.attach(state)
        decoder = Decoder(self._pipeline, timed=stage is not Stage.AFTER_REPARTITION)
        log = read_all(self._rig.address, tp.topic, [tp.partition])
        while messages := list(islice(log, 7777)):
            values = [message.value() for message in messages]
            if stage is Stage.AFTER_REPARTITION:
                arrived = repartition.read_records(*repartition.without_tags(MessageList(messages)))
                released = state.reorder.add(arrived, repartition.read_marks(arrived))
                if not released.rows:
                    continue
                tags, values = released.tags, released.values.tolist()
                origins = _origin(tags["source"].astype(np.int64) & 0xFFFFFFFF, tags["offset"])
                batch = decoder.decode(Records(values, tags["time"].copy()))
                arrivals = repartition.arrivals_of(tags)
                outcome = state.process(batch, arrivals)
                self.repartitioned.append(2 * origins + arrivals.late)
            else:
                origins = _origin(tp.partition, np.array([m.offset() for m in messages]))
                stamps = np.array([message.timestamp()[1] for message in messages])
                batch = decoder.decode(Records(values, stamps))
                outcome = state.process(batch, partition=tp.partition)
                self.passed.append((2 * origins + outcome.late)[outcome.passed])
                self.read += len(messages)
            self.pieces[tp] += outcome.pieces
            for name, rows in outcome.forwarded.items():
                self.outputs[f"events.{name}"] += origins[rows].tolist()
            self.outputs["rejected"] += [int(origins[row]) for row, _ in batch.rejected]
        return state


def _origin(partition, offset):
    return partition << 40 | offset


def log_problems(rig, sent, replay=None, *, upgraded=False):
    """Of any pipeline: its states and the events that it wrote, against a replay's."""
    view, replay = rig.view(), replay or Replay(rig)
    follower, read = view.follower, view.results.merged.read
    topics = describe(rig.admin, rig.pipeline.topics.consumed)
    for tp in rig.pipeline.topics.consumed_partitions({n: t.partitions for n, t in topics.items()}):
        state = follower.partitions[tp].state
        replayed = replay.state_of(tp, state.partitions)
        for one in (state, replayed):
            # What a filter has inherited depends on when the topic grew, and decides nothing here.
            if "fresh" in one.filters:
                one.filters["fresh"].inherit(1, "", ())
        if upgraded:
            # The first release stored no partition clock, so that counts from the upgrade on.
            replayed.clock = state.clock
        if fingerprint(state) != fingerprint(replayed):
            yield f"the state of {tp} differs from a replay's: {_difference(state, replayed)}"

    passed = np.sort(np.concatenate(replay.passed))
    if not sent == replay.read == read:
        yield f"{sent} sent, {replay.read} in the log and {read} read"
    if rig.pipeline.repartitions and not np.array_equal(
        passed, np.sort(np.concatenate(replay.repartitioned))
    ):
        yield "the repartition topic does not hold each passing event once"
    forwarders = [name for name, query in rig.pipeline.queries.items() if query.forwards]
    for suffix in [*(f"events.{name}" for name in forwarders), "rejected"]:
        origins = (read_provenance(record.headers()) for record in rig.output(suffix))
        found = Counter(_origin(origin.partition, origin.offset) for origin in origins)
        wanted = Counter(replay.outputs[suffix])
        if found != wanted or not wanted:
            yield f"{suffix}: {(wanted - found).total()} missing, {(found - wanted).total()} extra"
    if forbidden := rig.warning_codes() & _FORBIDDEN_WARNINGS - _excused(rig):
        yield f"snapshots warn: {', '.join(sorted(forbidden))}"
    if leaked := leaked_keys(rig):
        yield f"{len(leaked)} unreferenced chunks will never expire"


def _excused(rig):
    """A replay after the topic has grown may have other frozen filters, and rightly says so."""
    inherits = any(isinstance(one, FirstSeenSettings) for one in rig.pipeline.filters)
    grown = rig.partitions > traffic.PARTITION_COUNTS[0]
    return {"rebuilt_changed"} if inherits and grown else set()


def find_problems(rig, sent, end, figures):
    """Yields a line for each thing that is wrong. `end` is the time of the last events.

    `figures` gets how much there was to check.
    """
    view, replay = rig.view(), Replay(rig)
    yield from log_problems(rig, sent, replay)
    if (clock := view.results.merged.clock) != end:
        yield f"the windows end at {clock}, and the events at {end}"

    alerts = [json.loads(record.value()) for record in rig.output("alerts")]
    windowed = [alert for alert in alerts if alert["query"] in rig.pipeline.queries]
    of_table = [alert for alert in alerts if alert["query"] not in rig.pipeline.queries]
    passed = np.sort(np.concatenate(replay.passed))
    yield from _time_problems(rig, passed[passed % 2 == 1] // 2, windowed, figures)
    yield from _table_problems(rig, replay, of_table, view.follower.progress, figures)
    figures["forwarded events"] = sum(len(o) for t, o in replay.outputs.items() if t != "rejected")
    figures["rejected records"] = len(replay.outputs["rejected"])
    yield from (f"the run had no {what}" for what, count in figures.items() if not count)


def _time_problems(rig, late, alerts, figures):
    oracle = TimeOracle()
    for record in read_all(rig.address, rig.topic):
        with suppress(json.JSONDecodeError):
            oracle.add((record.partition(), record.offset()), json.loads(record.value()))
    (passing, sorts), breaches = oracle.tickets(), oracle.breaches()
    if (counted := rig.estimate("events")) != oracle.events - sorts["retries"]:
        yield f"{counted:.0f} counted where {oracle.events - sorts['retries']} passed the filters"
    origins = (read_provenance(record.headers()) for record in rig.output("events.tickets"))
    yield from time_checker.ticket_problems([(o.partition, o.offset) for o in origins], passing)
    yield from time_checker.lateness_problems([divmod(o, 1 << 40) for o in late.tolist()], oracle)
    yield from time_checker.breach_problems(alerts, breaches)

    figures |= {"breaches": sum(map(len, breaches.values())), "strays": oracle.strays}
    figures |= {"late events": len(oracle.late), "returns": sorts["returns"]}
    retries = "retries on another partition" if rig.pipeline.repartitions else "retries"
    figures[retries] = sorts[retries]


def _table_problems(rig, replay, alerts, progresses, figures):
    rows = [json.loads(record.value()) for record in rig.output("tables.shops")]
    progress, horizons = progresses["shops"], {n: one.horizon for n, one in progresses.items()}
    wanted = expected_rows(record.value() for record in read_all(rig.address, rig.topic))
    yield from table_checker.row_problems(rows, wanted, _excused(rig))
    yield from table_checker.alert_problems(alerts, expected_alerts(wanted))
    for tp, pieces in replay.pieces.items():
        index = rig.checkpoints.piece_index(tp)
        for problem in table_checker.piece_problems(index, pieces, horizons):
            yield f"{tp}: {problem}"
    if progress.lost or progress.frozen > 0:
        yield f"the table has given up events: {progress}"

    made = [piece for pieces in replay.pieces.values() for piece in pieces]
    expired = sum(piece.summary["period"].max() < horizons[piece.table] for piece in made)
    reopened = sum(map(table_checker.reopened_periods, replay.pieces.values()))
    revisions = len(rows) - len({row["row_key"] for row in rows})
    figures |= {"rows": len(wanted), "revisions": revisions, "alerts": len(alerts)}
    figures |= {"pieces": len(made), "expired pieces": expired, "reopened periods": reopened}


def _difference(*states):
    ours, theirs = (Segment.from_bytes(state.checkpoint(full=True)) for state in states)
    fields = [n for n in ours.__struct_fields__ if getattr(ours, n) != getattr(theirs, n)]
    return ", ".join(fields + [n for n in ours.parts if ours.parts[n] != theirs.parts[n]])
