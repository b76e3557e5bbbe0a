"""The warnings about fields that are absent, or are not what the pipeline takes them for."""

import re
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

from streamgauge.engine.field_uses import FieldUses, ValueTypes
from streamgauge.engine.observations import Observations
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.warning import ResultWarning
from streamgauge.events.formats.connect_json import CONNECT_ADVICE
from streamgauge.events.suggestions import suggestion
from streamgauge.events.values import quoted
from streamgauge.pipeline.fields import EACH, FieldGraph
from streamgauge.pipeline.settings import PipelineSettings

_INDEX = re.compile(r"\[[0-9]+\]")
_LIKE_AN_EXPRESSION = re.compile(r"\w\(.*\)$|\w ?[*+] ?\w| ([-/%<>=]|//|\|\|) ")


def of_fields(
    uses: FieldUses, states: Sequence[PartitionState], query: str | None = None
) -> Iterator[ResultWarning]:
    observed = [state.observations for state in states if state.observations.sampled]
    if observed:
        graph = states[0].pipeline.graph
        yield from _unknown_fields(uses, observed, graph)
        yield from _wrong_types(uses, observed, graph)
        yield from _failures(uses, observed, graph, query)


def of_format(
    pipeline: PipelineSettings, states: Sequence[PartitionState]
) -> Iterator[ResultWarning]:
    if pipeline.input.format == "json" and any(map(_has_connect_records, states)):
        yield ResultWarning(
            "connect_envelope",
            "the records are Kafka Connect's JSON, whose decimals, dates and times have their "
            f"values only through its schema; {CONNECT_ADVICE}",
        )


def _has_connect_records(state: PartitionState) -> bool:
    names = set(state.observations.names)
    # A large schema can use up the names that are kept before the payload's turn.
    has_payload = "payload" in names or "schema.fields[0].field" in names
    if has_payload and "schema.type" in names and names & {"schema.optional", "schema.fields"}:
        return True
    # A null schema looks like any other member of that name, so the pipeline must have missed too.
    outermost = {name.partition(".")[0] for name in names if not name.startswith("$")}
    missed = state.uses.leaves and not state.observations.seen
    return outermost == {"schema", "payload"} and bool(missed)


def _unknown_fields(
    uses: FieldUses, observed: Sequence[Observations], graph: FieldGraph
) -> Iterator[ResultWarning]:
    unseen = [path for path in uses.leaves if not any(path in one.seen for one in observed)]
    listed = {name for one in observed for name in one.names} if unseen else set()
    computed = [name for name in graph.computed if not graph.is_condition(name)]
    for path in map(graph.in_event, unseen):
        indexed = _INDEX.search(path)
        names = sorted(listed if indexed else {_INDEX.sub(EACH, name) for name in listed})
        # Of an array that has only been empty, nothing shows what its elements would hold.
        array = path.rpartition(EACH)[0]
        if path not in names and not (array in names and array + EACH not in names):
            hint = suggestion(path, [*names, *computed])
            if _LIKE_AN_EXPRESSION.search(path):
                hint = "; an expression goes under [fields], and its name here"
            yield ResultWarning("unknown_field", f'no event has the field "{path}"{hint}')


def _wrong_types(
    uses: FieldUses, observed: Sequence[Observations], graph: FieldGraph
) -> Iterator[ResultWarning]:
    def types_of(path: str) -> ValueTypes:
        return ValueTypes(reduce(or_, (one.value_types.get(path, 0) for one in observed)))

    for path in uses.single_values:
        if ValueTypes.ARRAY in types_of(path):
            name = graph.in_event(path)
            yield ResultWarning(
                "whole_array",
                f"the field {quoted(name)} holds arrays, and each counts as one value; "
                f"for their elements, write {quoted(name + EACH, 600)}",
            )
    for path, texts in uses.compared_texts:
        types = types_of(path) & ValueTypes.ANY_TEXT
        spells_boolean = ValueTypes.BOOLEAN in types and {"true", "false"} & set(texts)
        if types and types != ValueTypes.ANY_TEXT and not spells_boolean:
            held, example = (
                ("numbers", "numbers, as in { ge = 500, lt = 600 } or BETWEEN 500 AND 599")
                if ValueTypes.NUMBER in types
                else ("booleans", "true or false, without quotes")
            )
            yield ResultWarning(
                "no_possible_match",
                f"no value of {quoted(graph.in_event(path))} could match {quoted(texts[0])}, "
                f"because it has held only {held}; compare it with {example}",
            )


def _failures(
    uses: FieldUses, observed: Sequence[Observations], graph: FieldGraph, query: str | None
) -> Iterator[ResultWarning]:
    for path, name, digest in uses.fallibles:
        for cause in [one.failures[digest].cause for one in observed if digest in one.failures][:1]:
            if path not in graph.computed:
                yield ResultWarning(
                    "array_too_large",
                    f"events were left out of {quoted(name)}, because {cause}; "
                    "have the producer split them",
                )
                continue
            is_condition = graph.is_condition(path)
            key = f"queries.{query}.where" if is_condition and query else name
            effect = "do not meet it" if is_condition else "lack this field"
            yield ResultWarning(
                "expression_failed",
                f"{key} failed on some events, which {effect}: {cause}; correct the producer, or "
                "allow for it with CASE, nullif or try(...)",
            )
