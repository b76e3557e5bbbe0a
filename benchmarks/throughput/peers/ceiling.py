"""The ceiling: a loop that only calls `consume()`."""

import msgspec

from benchmarks.throughput.peers.consuming import batches
from benchmarks.throughput.peers.job import Answers, answers_path, read_job, tune_garbage_collector


def main() -> None:
    job = read_job()
    tune_garbage_collector()
    count = sum(map(len, batches(job)))
    answers_path(job).write_bytes(msgspec.json.encode(Answers(count)))


if __name__ == "__main__":
    main()
