"""A key list in a real Redis, with its pipeline."""

import json
from pathlib import Path

from streamgauge.store.filter_loader import FilterLoader
from streamgauge.store.key_lists.keys import keys_of
from streamgauge.store.key_lists.storage import KeyListStore
from tests.engine.driving import restored
from tests.engine.filters.driving import pipeline_with

FIXTURES = Path(__file__).parents[2] / "fixtures" / "filters"


class AllowList:
    """One pipeline with an allow filter, and the processes that use it."""

    def __init__(self, folder, client, name, settings="", keys=None):
        self.client, self.folder = client, folder
        self.pipeline = pipeline_with(folder, f'kind = "allow"\n{settings}', keys, name=name)
        self.store = KeyListStore(client, self.pipeline, self.pipeline.filters[0])

    def loader(self):
        return FilterLoader(self.pipeline, self.client, max_age=0)

    def state(self, *segments, loader=None):
        state = restored(self.pipeline, *segments)
        (loader or self.loader()).attach(state, 0, 1)
        return state

    def keys(self, texts):
        return [keys_of([str(text) for text in texts], self.pipeline)]

    def build(self, texts):
        return self.store.build(self.keys(texts), "")[0]

    def add(self, texts):
        self.store.add(self.keys(texts))

    def stored(self, pattern="*"):
        return list(self.client.scan_iter(self.store.keys.prefix + pattern, count=1000))

    def lose(self, pattern="*"):
        assert self.client.delete(*self.stored(pattern))

    def load_fixture(self, name):
        fixture, prefix = json.loads((FIXTURES / name).read_text()), self.store.keys.prefix
        for command, key, *values in fixture["commands"]:
            self.client.execute_command(command, prefix + key, *map(bytes.fromhex, values))
        return fixture
