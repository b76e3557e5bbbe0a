"""What the Python peers share: msgspec for two fields, rbloom's filter, and DataSketches."""

import datasketches
import msgspec
from rbloom import Bloom

from benchmarks.throughput.peers.job import Answers, Job, answers_path


class Event(msgspec.Struct, gc=False):
    user: str
    page: str


decode = msgspec.json.Decoder(Event).decode


def load_filter(job: Job) -> Bloom:
    listed = Bloom(job.key_count, job.false_positive_rate)
    with open(job.keys, encoding="utf-8") as lines:
        listed.update(line.rstrip("\n") for line in lines)
    return listed


class Sketches:
    """One set for the whole process, which is cheaper than one for each partition."""

    def __init__(self, job: Job) -> None:
        self.count = 0
        self.users = datasketches.hll_sketch(job.hll_lg_k, datasketches.HLL_8)
        self.pages = datasketches.frequent_strings_sketch(job.items_lg_size)

    def add(self, event: Event, partition: int = 0) -> None:
        self.count += 1
        self.users.update(event.user)
        self.pages.update(event.page)

    def serialised(self) -> dict[str, bytes]:
        return {
            "count": self.count.to_bytes(8),
            "users": self.users.serialize_compact(),
            "pages": self.pages.serialize(),
        }

    def write_answers(self, job: Job) -> None:
        rows = self.pages.get_frequent_items(datasketches.NO_FALSE_NEGATIVES)[:10]
        pages = [(page, (lower + upper) / 2) for page, _, lower, upper in rows]
        answers = Answers(self.count, self.users.get_estimate(), pages)
        answers_path(job).write_bytes(msgspec.json.encode(answers))
