import pytest


@pytest.fixture
def rig(table_rig):
    return table_rig
