import warnings

import pytest

from streamgauge import StreamgaugeWarning


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", StreamgaugeWarning)
        yield
