"""Whatever is wrong with Rust, a wheel is built. `.ci/check-install` builds those with the core."""

import json
import os
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

ROOT = Path(__file__).parents[1]
TOOLCHAINS = {
    "missing": None,
    "too old": "echo 'error: feature `edition2024` is required' >&2; exit 101",
    "killed": "kill -9 $$",
    "of another output": "echo Finished",
    "for another machine": f"echo '{json.dumps({'filenames': [str(ROOT / 'LICENSE')]})}'",
}


@pytest.mark.parametrize("toolchain", TOOLCHAINS)
def test_without_a_working_toolchain_the_wheel_is_pure_python(toolchain, tmp_path):
    if script := TOOLCHAINS[toolchain]:
        (tmp_path / "cargo").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "cargo").chmod(0o755)
    environment = os.environ | {"PATH": str(tmp_path), "STREAMGAUGE_NATIVE": "1"}
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    built = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert "without its core" in built.stderr
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    with ZipFile(wheel) as contents:
        names = contents.namelist()
    assert "streamgauge/compiled/__init__.py" in names
    assert not [name for name in names if name.endswith(".so")]
