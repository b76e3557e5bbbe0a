"""The job as a hand-written confluent-kafka loop, with no durability and no error handling."""

from confluent_kafka import Message

from benchmarks.throughput.peers.consuming import batches
from benchmarks.throughput.peers.job import read_job, tune_garbage_collector
from benchmarks.throughput.peers.sketching import Sketches, decode, load_filter


def main() -> None:
    job = read_job()
    listed, sketches = load_filter(job), Sketches(job)
    add_user, add_page = sketches.users.update, sketches.pages.update
    count = 0
    tune_garbage_collector()
    for messages in batches(job):
        for event in map(decode, map(Message.value, messages)):  # type: ignore[arg-type]
            if event.user in listed:
                count += 1
                add_user(event.user)
                add_page(event.page)
    sketches.count = count
    sketches.write_answers(job)


if __name__ == "__main__":
    main()
