"""`streamgauge filter`: manage the key lists in Redis."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from redis import Redis
from rich.progress import SpinnerColumn, TimeElapsedColumn

from streamgauge.cli.figures import byte_size
from streamgauge.cli.list_reports import with_warnings
from streamgauge.cli.options import AsJson, PipelineFile, RedisAddress
from streamgauge.cli.terminal import print_json, printable, progress, warn
from streamgauge.client.view import read_view
from streamgauge.engine.filters.allow_deny import ListFilter
from streamgauge.engine.filters.filter import FilterReport
from streamgauge.engine.filters.key_list import KeyList, ListContent
from streamgauge.engine.filters.sizing import sized_by_keys
from streamgauge.engine.loading import load_pipeline
from streamgauge.engine.warning import ResultWarning
from streamgauge.errors import UsageError
from streamgauge.pipeline.errors import quoted
from streamgauge.pipeline.settings import FilterSettings, ListSettings, PipelineSettings
from streamgauge.sketches.membership.bloom import expected_rate
from streamgauge.store.connection import connect
from streamgauge.store.identity import IdentityStore
from streamgauge.store.key_lists.keys import Keys, read_keys, source_digest
from streamgauge.store.key_lists.membership import look_up, typed_key
from streamgauge.store.key_lists.storage import KeyListStore, delete_list

command = typer.Typer(no_args_is_help=True, help="Manage the key lists in Redis.")

FilterName = Annotated[str, typer.Argument(metavar="FILTER", help="The filter's name.")]
KeyFiles = Annotated[
    list[Path] | None, typer.Argument(metavar="[FILE]...", help="One key a line; - is stdin.")
]


class FilterInfo(msgspec.Struct, frozen=True):
    """One filter. For `first_seen`: the bits of all partitions, and the fill of the worst."""

    filter: str
    kind: str
    bits: int
    fill: float
    false_positive_rate: float
    warnings: tuple[ResultWarning, ...]
    hashes: int | None = None
    keys: int | None = None
    added: int | None = None
    revision: int | None = None
    exact: bool = False


@command.command()
def build(
    pipeline_file: PipelineFile,
    name: FilterName,
    files: KeyFiles = None,
    redis: RedisAddress = None,
    as_json: AsJson = False,
) -> None:
    """Replace the list with the keys of these files, or of the filter's own `keys` file."""
    store = _open_list(load_pipeline(pipeline_file, redis=redis), name)
    settings, pipeline = store.settings, store.pipeline
    if not files and settings.keys is None:
        raise UsageError(f"the filter {name} has no `keys` file: name a file, or - for stdin")
    sources = files or [Path(settings.keys or "")]
    _, built = store.build(_counted(sources, store), source_digest(settings, pipeline))
    _show(_list_info(store, built), as_json)


@command.command()
def add(
    pipeline_file: PipelineFile,
    name: FilterName,
    files: KeyFiles = None,
    keys: Annotated[
        list[str] | None,
        typer.Option("--key", help="A key; for a tuple, repeat it for each of its values."),
    ] = None,
    redis: RedisAddress = None,
) -> None:
    """Add keys. Running workers take them up at their next checkpoint."""
    if not files and not keys:
        raise UsageError("name a file of keys, - for stdin, or pass --key KEY")
    store = _open_list(load_pipeline(pipeline_file, redis=redis), name)
    settings, pipeline = store.settings, store.pipeline
    width = store.head().edition.fields
    given = keys or []
    typed = [
        typed_key(settings, given[at : at + width], pipeline) for at in range(0, len(given), width)
    ]
    count = store.add(with_warnings(chain(typed, _counted(files or [], store)), settings))
    head = store.head()
    print(
        f"{name}: added {count:,} key{'s' * (count != 1)}; now at revision {head.version.revision}"
    )
    if (edition := head.edition).networks:
        return
    rate = expected_rate(edition.keys + head.added, edition.bits, edition.hashes)
    if rate > 2 * settings.false_positive_rate and settings.bits is None and not settings.exact:
        setting = "a `capacity`" if sized_by_keys(settings) else "a larger `capacity`"
        warn(
            f"{name} may now have a false-positive rate of {rate:.2g}: "
            f"build it again with {setting}"
        )


@command.command()
def test(
    pipeline_file: PipelineFile,
    name: FilterName,
    parts: Annotated[
        list[str], typer.Argument(metavar="KEY...", help="The key; for a tuple, its values.")
    ],
    redis: RedisAddress = None,
    as_json: AsJson = False,
) -> None:
    """Say whether a key is on a list, or has been seen by a first_seen filter."""
    pipeline = load_pipeline(pipeline_file, redis=redis)
    listed = isinstance(pipeline.filter_named(name), ListSettings)
    states = () if listed else read_view(pipeline, required=False).results.merged.states
    found = look_up(pipeline, name, parts, connect(pipeline), states)
    verdict = "no" if not found.member else "yes" if found.certain else "probably"
    if as_json:
        print_json([found])
    else:
        print(f"{printable(found.key)}: {verdict}")


@command.command()
def info(
    pipeline_file: PipelineFile,
    name: Annotated[str | None, typer.Argument(metavar="[FILTER]", help="Default: all.")] = None,
    redis: RedisAddress = None,
    as_json: AsJson = False,
) -> None:
    """Show size, fill and the achieved false-positive rate."""
    pipeline = load_pipeline(pipeline_file, redis=redis)
    chosen = pipeline.filters if name is None else (pipeline.filter_named(name),)
    client = connect(pipeline)
    for settings in chosen:
        if isinstance(settings, ListSettings):
            _show(_list_info(KeyListStore(client, pipeline, settings)), as_json)
        else:
            _show(_seen_info(settings, pipeline), as_json)


@command.command()
def delete(
    pipeline_file: PipelineFile,
    name: FilterName,
    redis: RedisAddress = None,
    yes: Annotated[bool, typer.Option("--yes", help="Confirm it.")] = False,
) -> None:
    """Remove a list from Redis, also that of a filter which the file no longer has."""
    pipeline = load_pipeline(pipeline_file, redis=redis)
    if not yes:
        raise UsageError("a worker that uses this list and has no `keys` file will stop: add --yes")
    if not delete_list(_own_redis(pipeline), pipeline.name, name):
        raise UsageError(f"Redis has no key list {quoted(name)} of the pipeline {pipeline.name}")
    print(f"{printable(name)}: deleted")


def _open_list(pipeline: PipelineSettings, name: str) -> KeyListStore:
    settings = pipeline.filter_named(name)
    if not isinstance(settings, ListSettings):
        raise UsageError(f"the filter {name} is {settings.kind}: only allow and deny have a list")
    return KeyListStore(_own_redis(pipeline), pipeline, settings)


def _own_redis(pipeline: PipelineSettings) -> Redis:
    """For changing a list, which must not be that of another pipeline of the same name."""
    redis = connect(pipeline)
    IdentityStore(redis, pipeline).require_same()
    return redis


def _counted(files: list[Path], store: KeyListStore) -> Iterator[Keys]:
    with progress(SpinnerColumn(), "{task.completed:,.0f} keys read", TimeElapsedColumn()) as show:
        for keys in read_keys(files, store.settings, store.pipeline):
            show(advance=len(keys.texts))
            yield keys


def _list_info(store: KeyListStore, built: ListContent | None = None) -> FilterInfo:
    head, settings = store.head(), store.settings
    edition = head.edition
    key_list = KeyList.of(built or store.content(edition), edition.base, edition.doubts)
    for entries in store.additions(edition, 0, head.version.revision):
        key_list.extend(entries)
    filter_ = ListFilter(settings)
    filter_.adopt(key_list)
    return FilterInfo(
        settings.name,
        settings.kind,
        **msgspec.structs.asdict(filter_.report()),
        hashes=edition.hashes,
        keys=edition.keys + head.added,
        added=head.added,
        revision=head.version.revision,
        exact=settings.exact or edition.networks,
    )


def _seen_info(settings: FilterSettings, pipeline: PipelineSettings) -> FilterInfo:
    reports = read_view(pipeline, required=False).results.merged.filter_reports(settings.name)
    worst = reports[0] if reports else FilterReport(0, 0, 0)
    bits = sum(report.bits for report in reports)
    return FilterInfo(
        settings.name, settings.kind, bits, worst.fill, worst.false_positive_rate, worst.warnings
    )


def _show(found: FilterInfo, as_json: bool) -> None:
    if as_json:
        print_json([found])
        return
    size, keys = byte_size(found.bits // 8), found.keys
    if found.hashes == 0:
        facts = [f"{keys:,} networks", f"revision {found.revision}", size]
    else:
        facts = [f"{size} ({found.bits:,} bits)"]
        if keys is not None:
            facts = [f"{keys:,} keys", f"revision {found.revision}", *facts]
            facts.append(f"{found.hashes} hashes")
        facts.append(f"fill {found.fill:.2%}")
    rate = "0 (exact)" if found.exact else f"{found.false_positive_rate:.2g}"
    facts.append(f"false-positive rate {rate}")
    print(f"{found.filter} ({found.kind}): {', '.join(facts)}")
    for warning in found.warnings:
        warn(warning.message)
