"""Builds the compiled core into a wheel, or into the checkout for an editable install.

Whatever goes wrong, the install goes on without the core. As a script, it renews the checkout's.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_CRATE = Path(__file__).resolve().parent
_MODULE = "streamgauge/compiled/" + ("_core.pyd" if os.name == "nt" else "_core.abi3.so")
_IN_CHECKOUT = _CRATE.parent / "workers" / _MODULE
_NO_GIL = "Py_GIL_DISABLED"
_LONGEST_BUILD_SECONDS = 900
_TRIAL = (
    "import sys; from importlib import machinery as m, util as u; "
    "u.module_from_spec(u.spec_from_loader('_core', m.ExtensionFileLoader('_core', sys.argv[1])))"
)


def build_core() -> Path | None:
    """The library, if it builds and this interpreter loads it."""
    cargo = ["cargo", "rustc", "--release", "--message-format=json-render-diagnostics"]
    if sys.platform == "darwin":
        cargo += ["--", "-Clink-arg=-undefined", "-Clink-arg=dynamic_lookup"]
    environment = os.environ | {"PYO3_PYTHON": sys.executable, "PYO3_BUILD_EXTENSION_MODULE": "1"}
    try:
        printed = subprocess.check_output(
            cargo, cwd=_CRATE, env=environment, timeout=_LONGEST_BUILD_SECONDS
        )
        messages = map(json.loads, printed.splitlines())
        library = Path([one for one in messages if "filenames" in one][-1]["filenames"][0])
        subprocess.run([sys.executable, "-c", _TRIAL, library], check=True, timeout=60)
    except (OSError, subprocess.SubprocessError, ValueError, LookupError, TypeError) as error:
        cause = f"{type(error).__name__}: {error}"
        print(f"Streamgauge will run in Python, without its core. {cause}", file=sys.stderr)
        return None
    return library


def renew_checkout() -> None:
    library = build_core()
    # A running process keeps the file that it has loaded, and no stale one is left.
    _IN_CHECKOUT.unlink(missing_ok=True)
    if library is not None:
        shutil.copyfile(library, _IN_CHECKOUT)


class CoreBuildHook(BuildHookInterface):  # type: ignore[type-arg]
    """Hatchling's hook for wheels."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # Only these take a wheel of the stable ABI.
        suits = sys.implementation.name == "cpython" and not sysconfig.get_config_var(_NO_GIL)
        if not suits or os.environ.get("STREAMGAUGE_NATIVE") == "0":
            return
        if version == "editable":
            renew_checkout()
        elif library := build_core():
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
            build_data["force_include"][str(library)] = _MODULE


if __name__ == "__main__":
    renew_checkout()
