"""`python failpoints.py TRIGGER [--broken] worker|publisher …`: a service that fails on demand.

Once the file TRIGGER holds a signal's name and a step, such as "SIGKILL chunks", the service
removes the file and sends itself that signal at that step: a worker in its next commit that has
outputs, and a publisher when it next sends rows or expires pieces.

With `--broken`, a worker writes its checkpoint before it delivers the outputs, and a publisher
commits rows before their progress. The fault run must catch both.

On SIGUSR1, the service writes the stack of each of its threads to its log.
"""

import faulthandler
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

COMMIT_STEPS = ("outputs", "offsets", "chunks", "manifest", "announcement")
TABLE_STEPS = ("rows", "transaction", "expiry")
"""With the rows written and not committed; before Redis hears of a commit; before pieces expire."""


def install_in_worker(trigger):
    from streamgauge.store.checkpoints.storage import CheckpointStore
    from streamgauge.worker.commit import Committer
    from streamgauge.worker.delivery import Delivery

    armed = {}
    commit = Committer.commit

    def arming(self, agents, refresh_filters):
        if any(agent.outbox.batches for agent in agents):
            with suppress(FileNotFoundError):
                name, step = trigger.read_text().split()
                armed[step] = signal.Signals[name]
        try:
            return commit(self, agents, refresh_filters)
        finally:
            armed.clear()

    def add_failpoint(step, owner, method):
        original = getattr(owner, method)

        def wrapped(*arguments):
            result = original(*arguments)
            if step in armed:
                # The trigger may have been cancelled meanwhile.
                with suppress(FileNotFoundError):
                    trigger.unlink()
                    os.kill(os.getpid(), armed.pop(step))
            return result

        setattr(owner, method, wrapped)

    Committer.commit = arming
    add_failpoint("outputs", Delivery, "_produce")
    add_failpoint("offsets", Delivery, "deliver")
    add_failpoint("chunks", CheckpointStore, "write_chunks")
    add_failpoint("manifest", CheckpointStore, "swap_manifests")
    add_failpoint("announcement", Committer, "_announce")


def checkpoint_before_delivery():
    from streamgauge.worker.commit import Committer

    def commit(self, agents, refresh_filters):
        for agent in agents:
            agent.draft_checkpoint()
        superseded = self.heartbeat(agents)
        self._delivery.deliver(agents)
        return superseded

    Committer.commit = commit


def install_in_publisher(trigger, broken):
    from confluent_kafka import Producer

    from streamgauge.kafka import settings
    from streamgauge.store.checkpoints import pieces

    def armed(step):
        with suppress(FileNotFoundError):
            name, wanted = trigger.read_text().split()
            return signal.Signals[name] if wanted == step else None
        return None

    def fail_at(step):
        if number := armed(step):
            with suppress(FileNotFoundError):
                trigger.unlink()
                os.kill(os.getpid(), number)

    class FailingProducer(Producer):
        has_rows = False

        def begin_transaction(self):
            self.has_rows = False
            super().begin_transaction()

        def produce(self, topic, *arguments, **options):
            self.has_rows |= ".tables." in topic
            if topic.endswith(".progress") and self.has_rows:
                if broken:
                    super().commit_transaction(30)
                    super().begin_transaction()
                if armed("rows"):
                    self.flush(10)
                    fail_at("rows")
            super().produce(topic, *arguments, **options)

        def commit_transaction(self, timeout):
            super().commit_transaction(timeout)
            if self.has_rows:
                fail_at("transaction")

    expire = pieces.expire_pieces

    def expiring(redis, old):
        if old:
            fail_at("expiry")
        expire(redis, old)

    settings.Producer, pieces.expire_pieces = FailingProducer, expiring


def command(trigger, *arguments, broken=False):
    flags = ["--broken"] * broken
    return [sys.executable, __file__, str(trigger), *flags, *map(str, arguments)]


def arm(trigger, name, step):
    trigger.with_suffix(".draft").write_text(f"{name} {step}")
    trigger.with_suffix(".draft").rename(trigger)


def cancel(trigger):
    """False if it is too late: the service has failed."""
    try:
        trigger.rename(trigger.with_suffix(".cancelled"))
    except FileNotFoundError:
        return False
    return True


if __name__ == "__main__":
    faulthandler.register(signal.SIGUSR1)
    from streamgauge.cli.main import main

    trigger = Path(sys.argv.pop(1))
    if broken := sys.argv[1] == "--broken":
        del sys.argv[1]
    if sys.argv[1] == "publisher":
        install_in_publisher(trigger, broken)
    else:
        if broken:
            checkpoint_before_delivery()
        install_in_worker(trigger)
    main()
