import pytest

from tests.servers.sentinel import SentinelGroup


@pytest.fixture(scope="package")
def sentinel_group():
    """Shared, so keep to keys of a unique name, and leave it with a primary and a replica."""
    with SentinelGroup() as group:
        yield group
