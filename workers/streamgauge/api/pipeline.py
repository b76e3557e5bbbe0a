"""`streamgauge.Pipeline`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamgauge.engine.kinds import KINDS
from streamgauge.engine.loading import load_pipeline, parse_pipeline
from streamgauge.errors import UsageError
from streamgauge.pipeline import settings
from streamgauge.pipeline.errors import Key, spelled
from streamgauge.pipeline.loading import pipeline_from

_NO_FILE = Path("the pipeline")
_DEEPEST = 20
_SURROGATE = re.compile("[\ud800-\udfff]")
_CONSTRUCTORS = "Pipeline.from_file(path), from_toml(text) or from_dict(settings)"


class Pipeline:
    """A checked pipeline, for an `Engine` or a `Client`. It never changes.

    Each constructor expands `${VARIABLE}`, and raises UsageError with the key that is wrong.
    """

    def __init__(self, checked: settings.PipelineSettings) -> None:
        if not isinstance(checked, settings.PipelineSettings):
            raise UsageError(f"make a pipeline with {_CONSTRUCTORS}")
        self._settings = checked

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """From a TOML file. Key lists are found beside it."""
        if not isinstance(path, str | os.PathLike) or {"\n", "\0"} & set(os.fspath(path)):
            raise UsageError("from_file takes a path: for the file's text, use from_toml")
        return cls(load_pipeline(os.fspath(path)))

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """From the text of a pipeline file. Key lists are found in the working directory."""
        if not isinstance(text, str) or (text.endswith(".toml") and "=" not in text):
            raise UsageError("from_toml takes a file's text as a str: for a path, use from_file")
        return cls(parse_pipeline(text, _NO_FILE))

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """From what `tomllib` would make of a pipeline file."""
        if not isinstance(document, Mapping):
            raise UsageError(f"from_dict takes a dict, not {type(document).__name__}")
        return cls(pipeline_from(_as_parsed(document, ()), _NO_FILE, kinds=KINDS))

    @property
    def name(self) -> str:
        return self._settings.name

    @property
    def queries(self) -> tuple[str, ...]:
        """Their names."""
        return tuple(self._settings.queries)

    @property
    def tables(self) -> tuple[str, ...]:
        """Their names."""
        return tuple(self._settings.tables)

    def __repr__(self) -> str:
        return f"<Pipeline {self.name}: {', '.join((*self.queries, *self.tables))}>"


def settings_of(pipeline: Pipeline) -> settings.PipelineSettings:
    if not isinstance(pipeline, Pipeline):
        raise UsageError(f"{type(pipeline).__name__} is no Pipeline: make one with {_CONSTRUCTORS}")
    return pipeline._settings


def _as_parsed(value: Any, key: Key) -> Any:
    """A copy in the types that TOML has."""
    if len(key) > _DEEPEST:
        raise UsageError(f"{_NO_FILE}: {spelled(key[:3])}: lists or dicts are nested too deeply")
    if value is None:
        raise UsageError(f"{_NO_FILE}: {spelled(key)}: cannot be None: leave it out")
    if isinstance(value, Mapping):
        named = {_as_parsed(str(name), key): held for name, held in value.items()}
        return {name: _as_parsed(held, (*key, name)) for name, held in named.items()}
    if isinstance(value, list | tuple):
        return [_as_parsed(one, (*key, index)) for index, one in enumerate(value)]
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) and _SURROGATE.search(value):
        raise UsageError(f"{_NO_FILE}: {spelled(key)}: has text that is not valid Unicode")
    return str.__str__(value) if isinstance(value, str) else value
