"""What a table by minute costs, with a count, a distinct count and a quantile for ten groups.

python -m benchmarks.tables [--quick] [--write] [--only memory|publishing]
"""

import tempfile
from pathlib import Path

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE
from benchmarks.tables.publishing import publishing
from benchmarks.tables.worker_cost import memory
from benchmarks.throughput.servers import running_servers

# Each with its sizes for a measurement, and for `--quick`.
_PARTS = {
    "memory": (memory, (300, 3), (5, 1)),
    "publishing": (publishing, (7_200, 80, 40), (100, 2, 2)),
}


def main() -> None:
    parser = command.new_parser(__doc__, BENCHMARKS_PAGE, "tables")
    parser.add_argument("--only", choices=_PARTS, help="run one part")
    options = parser.parse_args()
    for name in [options.only] if options.only else _PARTS:
        measure, full, quick = _PARTS[name]
        with running_servers() as servers, tempfile.TemporaryDirectory() as directory:
            report = measure(servers, Path(directory), *(quick if options.quick else full))  # type: ignore[operator]
        options.section = f"tables-{name}"
        command.output(report, options)


if __name__ == "__main__":
    main()
