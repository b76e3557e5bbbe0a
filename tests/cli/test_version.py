from importlib.metadata import version

import streamgauge as package
from streamgauge import compiled


def test_the_command_the_package_and_the_distribution_give_one_version(streamgauge):
    printed = streamgauge.run("--version").stdout.splitlines()
    assert printed == [f"streamgauge {package.__version__}", compiled.DESCRIPTION]
    assert package.__version__ == version("streamgauge")
