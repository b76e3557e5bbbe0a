"""Evaluating expressions over plain events."""

import json

from streamgauge.engine.loading import parse_pipeline
from tests.events.making import make_batch, texts_of
from tests.rig.pipelines import pipeline_text


def toml(text):
    return json.dumps(text, ensure_ascii=False)


def pipeline_with(fields, queries=None, input=""):
    """Without `queries`, each field has one that reads it."""
    queries = queries or "\n".join(f'{n} = {{ kind = "count", by = "{n}" }}' for n in fields)
    lines = "\n".join(f"{name} = {toml(text)}" for name, text in fields.items())
    return parse_pipeline(pipeline_text(f"[fields]\n{lines}\n[queries]\n{queries}", input=input))


def outcomes(batch, name):
    """Each event's text, None where it lacks the field, and FAILED where that is a failure."""
    causes, texts = batch.columns.failures(name), texts_of(batch, name)
    if causes is None:
        return texts
    assert all(text is None for text, cause in zip(texts, causes, strict=True) if cause)
    return [FAILED if cause else text for text, cause in zip(texts, causes, strict=True)]


def computed(expression, *events, input=""):
    pipeline = pipeline_with({"result": expression}, input=input)
    return outcomes(make_batch(pipeline, events or [{}]), "result")


FAILED = ("failed",)
