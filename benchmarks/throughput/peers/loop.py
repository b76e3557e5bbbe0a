"""Either job as a hand-written confluent-kafka loop, with no durability and no error handling."""

from confluent_kafka import Message, Producer

from benchmarks.throughput.peers.consuming import batches
from benchmarks.throughput.peers.job import Job, read_job, tune_garbage_collector
from benchmarks.throughput.peers.minutes import Minutes
from benchmarks.throughput.peers.sketching import Sketches, decode, load_filter


def totals(job: Job) -> None:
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


def by_minute(job: Job, rows_topic: str) -> None:
    minutes, producer = Minutes(job), Producer({"bootstrap.servers": job.kafka})
    add, decode = minutes.add, minutes.decode
    tune_garbage_collector()
    for messages in batches(job):
        for message in messages:
            add(decode(message.value()), message.partition())  # type: ignore[arg-type]
        for row in minutes.closed_rows():
            producer.produce(rows_topic, row)
        producer.poll(0)
    producer.flush()


def main() -> None:
    job = read_job()
    if job.rows_topic:
        by_minute(job, job.rows_topic)
    else:
        totals(job)


if __name__ == "__main__":
    main()
