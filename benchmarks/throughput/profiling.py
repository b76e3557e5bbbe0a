"""Samples a running process, and prints where its time went."""

import shutil
import signal
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.report import table


@contextmanager
def py_spy(pid: int, stacks: Path) -> Iterator[None]:
    """Its Python threads. Leaves folded stacks, as flame graph viewers read them, in `stacks`."""
    program = shutil.which("py-spy", path=Path(sys.executable).parent) or shutil.which("py-spy")
    if program is None:
        raise SystemExit("--profile needs py-spy: install it with pip")
    options = ["--rate", "400", "--nonblocking", "--format", "raw", "--output", str(stacks)]
    with _sampling([program, "record", "--pid", str(pid), *options], stacks):
        yield
    print(f"{stacks}\n{_summary(stacks)}\n", file=sys.stderr)


@contextmanager
def perf(pid: int, samples: Path) -> Iterator[None]:
    """All its threads, by compiled function. Leaves `samples` for `perf report`."""
    with _sampling(["perf", "record", "-q", "-N", "-p", str(pid), "-o", str(samples)], samples):
        yield
    print(samples, file=sys.stderr)
    for keys in ("comm,dso", "comm,symbol"):
        options = ["--stdio", "-q", "--sort", keys, "--percent-limit", "0.4"]
        subprocess.run(["perf", "report", "-i", samples, *options], stdout=2, check=True)


PROFILERS = {"py-spy": py_spy, "perf": perf}


@contextmanager
def _sampling(command: list[str], output: Path) -> Iterator[None]:
    output.parent.mkdir(parents=True, exist_ok=True)
    output.unlink(missing_ok=True)
    sampler = subprocess.Popen(command, stdout=2)
    try:
        yield
    finally:
        sampler.send_signal(signal.SIGINT)
        sampler.wait()


def _summary(stacks: Path) -> str:
    own: Counter[str] = Counter()
    within: Counter[str] = Counter()
    for line in stacks.read_text().splitlines():
        stack, _, samples = line.rpartition(" ")
        frames = stack.split(";")
        own[frames[-1]] += int(samples)
        for function in {frame.rpartition(":")[0] + ")" for frame in frames}:
            within[function] += int(samples)
    total = own.total()
    inner = [(name, samples) for name, samples in within.most_common() if samples < 0.9 * total]
    pairs = zip(own.most_common(40), inner, strict=False)
    rows = ((line, f"{a / total:.1%}", name, f"{b / total:.1%}") for (line, a), (name, b) in pairs)
    return table(("Line", "Own time", "Function", "With its calls"), rows)
