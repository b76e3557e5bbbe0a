"""A profile is the first thing that a new checkout may write into its cache."""

import os

from benchmarks.throughput import profiling
from tests.servers.waiting import wait_until

SAMPLER = """#!/bin/sh
for output; do :; done
printf 'run (a.py:1);parse (b.py:2) 3\\nrun (a.py:5) 1\\n' > "$output"
"""


def test_a_profile_makes_its_folder_and_reports_shares(tmp_path, monkeypatch, capsys):
    sampler = tmp_path / "sampler"
    sampler.write_text(SAMPLER)
    sampler.chmod(0o755)
    monkeypatch.setattr(profiling.shutil, "which", lambda *_, **__: str(sampler))
    stacks = tmp_path / "cache" / "bench" / "worker.stacks"

    with profiling.py_spy(os.getpid(), stacks):
        wait_until(lambda: stacks.exists() and stacks.stat().st_size > 0)

    assert "| parse (b.py:2) | 75.0% " in capsys.readouterr().err
