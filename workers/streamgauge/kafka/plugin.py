"""Loading the compiled core into a Kafka client, as a plugin of librdkafka's."""

import logging
import sys
from functools import cache
from typing import TYPE_CHECKING

from confluent_kafka import cimpl

from streamgauge import compiled
from streamgauge.kafka.settings import Settings
from streamgauge.pipeline.settings import PipelineSettings

if TYPE_CHECKING:
    from streamgauge.compiled.kafka import Client

_PLUGINS = "plugin.library.paths"

_log = logging.getLogger(__name__)


def plugin_settings(pipeline: PipelineSettings) -> Settings:
    """They keep the user's own plugins. Empty if the client has to do without the core."""
    if not compiled.in_use or (path := _loadable_path()) is None:
        return {}
    return {_PLUGINS: ";".join(filter(None, [path, str(pipeline.kafka.get(_PLUGINS, ""))]))}


def client_in_core(settings: Settings) -> "Client | None":
    """The client that this thread has just made with these `plugin_settings`."""
    return compiled.kafka.Client() if settings else None


@cache
def _loadable_path() -> str | None:
    path = str(sys.modules[f"{compiled.__name__}._core"].__file__)
    try:
        compiled.kafka.load(str(cimpl.__file__), path)
    except (OSError, ValueError) as error:
        _log.warning("fetching and producing in Python, as librdkafka lacks the core: %s", error)
        return None
    return path
