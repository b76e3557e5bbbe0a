"""Fuzz the compiled decoders against their twins, for longer than the tests do."""

import argparse

from streamgauge import compiled
from tests.events.fuzzing.rounds import ROUNDS, fuzz
from tests.events.registry_server import RegistryServer

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="DECODER", help=f"of {', '.join(ROUNDS)}")
parser.add_argument("--rounds", type=int, default=2000, help="for each decoder")
parser.add_argument("--seed", type=int, default=1000, help="of the first round")
options = parser.parse_args()
if not compiled.in_use:
    parser.error(f"this needs the compiled core, and has the {compiled.DESCRIPTION}")
with RegistryServer() as registry:
    for name in options.names or ROUNDS:
        counts = fuzz(name, range(options.seed, options.seed + options.rounds), registry)
        print(f"{name}:", ", ".join(f"{n:,} {what}" for what, n in counts.items()), flush=True)
