"""The `streamgauge` program. Each command is the function `command` of its own module."""

import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from streamgauge import compiled
from streamgauge.cli.terminal import complain
from streamgauge.errors import StreamgaugeError
from streamgauge.version import __version__

COMMANDS = (
    *("demo", "init", "check", "scan", "run", "worker", "publisher", "load"),
    *("query", "table", "watch", "status", "rejected", "filter", "export", "reset"),
)

_SERVERS = {"redis": "Redis", "cimpl": "Kafka", "confluent_kafka": "Kafka"}
"""By the package of a client's exception, so that neither client has to be imported here."""


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamgauge {__version__}\n{compiled.DESCRIPTION}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_print_version, help="Print the version, and exit.")


def build(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def streamgauge(version: Annotated[bool, _VERSION] = False) -> None:
        """Answer standing questions about a Kafka topic in fixed memory."""

    for name in names:
        command = import_module(f"streamgauge.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the locale may lack users' characters
    # Short commands set up no log, and librdkafka's transient warnings must not reach them raw.
    logging.getLogger("streamgauge.kafka").addHandler(logging.NullHandler())
    # Importing only the command in use keeps Faust and Kafka out of the start of the others.
    called = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    try:
        build(called or COMMANDS)(prog_name="streamgauge")
    except StreamgaugeError as error:
        complain(str(error))
        sys.exit(error.exit_status)
    except MemoryError as error:
        cause = f" ({error})" if str(error) else ""
        complain(f"out of memory{cause}; `streamgauge check` gives what the pipeline needs")
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        server = _SERVERS.get(type(error).__module__.partition(".")[0])
        if server is None:
            raise
        complain(f"{server} failed: {error}")
        sys.exit(1)
