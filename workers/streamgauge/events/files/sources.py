"""Files and standard input as streams of decompressed bytes. Content decides, not the name."""

import os
import select
import sys
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path, PurePath
from typing import IO, NamedTuple

import zstandard

from streamgauge.errors import StreamgaugeError, UsageError

Chunks = Iterator[bytes]

CHUNK_BYTES = 2 * 2**20
STANDARD_INPUT = "-"
JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
TABLE_SUFFIXES = (".csv", ".tsv", ".tab")

_PIPE_TIMEOUT = 0.5
_MOST_NESTED = 4
_ZSTD_STEP = 512
"""Zstandard cannot be told to stop, and expands by up to 32,768: small steps bound the memory."""
_UNSUPPORTED = {
    b"ARROW1\0": "an Arrow or Feather file: export it as Parquet",
    b"Obj\x01": "an Avro container file: export it as JSON Lines",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    b"\xfd7zXZ\x00": "compressed with xz: pipe it through `xz -dc`",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
    b"%PDF-": "a PDF document",
    **{b"BZh%d1AY" % n: "compressed with bzip2: pipe it through `bzip2 -dc`" for n in range(1, 10)},
}


class StoredFile(NamedTuple):
    """An open file that can be read in any order."""

    file: IO[bytes]
    advance: Callable[[int], None]
    """To be told of bytes that are read other than as chunks."""


@dataclass(slots=True)
class InputFile:
    """One file, or one member of an archive."""

    name: str
    chunks: Chunks
    notes: list[str] = field(default_factory=list)
    """What the readers had to assume, for the user to see."""
    encoding: str | None = None
    """Once it is known to be text."""
    stored: StoredFile | None = None
    """Unless the bytes come from a pipe, or were compressed."""

    @property
    def suffix(self) -> str:
        return _suffix(self.name)

    def peek(self, enough: Callable[[bytes], bool]) -> bytes:
        """The start of the stream: `enough` of it, a full chunk, or all that there is."""
        head = b""
        for chunk in self.chunks:
            head += chunk
            if len(head) >= CHUNK_BYTES or enough(head):
                break
        self.chunks = chain([head], self.chunks)
        return head


def _suffix(name: str) -> str:
    suffixes = PurePath(name.lower()).suffixes
    return next((s for s in reversed(suffixes) if s not in (".gz", ".zst", ".zstd", ".zip")), "")


def size_of(path: Path) -> int | None:
    """None for a pipe. Raises UsageError if there is nothing to read there."""
    if str(path) == STANDARD_INPUT:
        return None
    if not os.path.exists(path):
        raise UsageError(f"{path}: no such file")
    if path.is_dir():
        raise UsageError(f"{path} is a folder: name the files in it, as in {path}/*")
    return path.stat().st_size if path.is_file() else None


def open_sources(
    path: Path, advance: Callable[[int], None] = lambda _: None
) -> Iterator[InputFile]:
    """Read each source before asking for the next. `advance` is told of stored bytes read."""
    size = size_of(path)
    piped = str(path) == STANDARD_INPUT
    name = "standard input" if piped else str(path)
    try:
        with open(sys.stdin.fileno() if piped else path, "rb", 0, closefd=not piped) as file:
            chunks = _naming_errors(name, _read(file, advance))
            stored = None if size is None else StoredFile(file, advance)
            yield from _decompress(InputFile(name, chunks, stored=stored), 0)
    except OSError as error:
        raise StreamgaugeError(f"{name}: {error.strerror or error}") from error


def _read(file: IO[bytes], advance: Callable[[int], None]) -> Chunks:
    """Full chunks, or what a slow pipe has given so far."""
    while start := file.read(CHUNK_BYTES):
        chunk = start if len(start) == CHUNK_BYTES else bytearray(start)
        deadline = time.monotonic() + _PIPE_TIMEOUT
        while len(chunk) < CHUNK_BYTES and (left := deadline - time.monotonic()) > 0:
            if not select.select([file], [], [], left)[0]:
                break
            if not (more := file.read(CHUNK_BYTES - len(chunk))):
                advance(len(chunk))
                yield bytes(chunk)
                return
            chunk += more
        advance(len(chunk))
        yield bytes(chunk)


def _naming_errors(name: str, chunks: Chunks) -> Chunks:
    try:
        yield from chunks
    except EOFError:
        raise StreamgaugeError(f"{name}: the compressed data is cut short") from None
    except (zlib.error, zstandard.ZstdError, zipfile.BadZipFile) as error:
        raise StreamgaugeError(f"{name}: the compressed data is damaged ({error})") from error
    except OSError as error:
        raise StreamgaugeError(f"{name}: {error.strerror or error}") from error


def _decompress(source: InputFile, depth: int) -> Iterator[InputFile]:
    head = source.peek(lambda head: len(head) >= 8)
    if depth > _MOST_NESTED:
        raise StreamgaugeError(f"{source.name} is compressed more than {_MOST_NESTED} times")
    if head.startswith(b"\x1f\x8b"):
        inner = _gunzip(source.chunks)
    elif head.startswith(b"\x28\xb5\x2f\xfd") or head[1:4] == b"\x2a\x4d\x18":
        inner = _unzstd(source.chunks)
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        for member in _unzip(source):
            yield from _decompress(member, depth + 1)
        return
    else:
        for magic, what in _UNSUPPORTED.items():
            if head.startswith(magic):
                raise UsageError(f"{source.name} is {what}")
        if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:100]:
            raise UsageError(f"{source.name} is a tar archive: unpack it")
        yield source
        return
    yield from _decompress(InputFile(source.name, _naming_errors(source.name, inner)), depth + 1)


def _gunzip(chunks: Chunks) -> Chunks:
    member = zlib.decompressobj(wbits=31)
    for data in chunks:
        while data:
            if member.eof:
                if not (data := data.lstrip(b"\0")):
                    break
                member = zlib.decompressobj(wbits=31)
            yield member.decompress(data, CHUNK_BYTES)
            data = member.unused_data if member.eof else member.unconsumed_tail
    yield member.flush()
    if not member.eof:
        raise EOFError


def _unzstd(chunks: Chunks) -> Chunks:
    decompressor = zstandard.ZstdDecompressor()
    frame = decompressor.decompressobj()
    output = bytearray()
    for chunk in chunks:
        for start in range(0, len(chunk), _ZSTD_STEP):
            data = chunk[start : start + _ZSTD_STEP]
            while data:
                if frame.eof:
                    frame = decompressor.decompressobj()
                output += frame.decompress(data)
                data = frame.unused_data if frame.eof else b""
            while len(output) >= CHUNK_BYTES:
                yield bytes(output[:CHUNK_BYTES])
                del output[:CHUNK_BYTES]
    yield bytes(output)
    if not frame.eof:
        raise EOFError


def _unzip(source: InputFile) -> Iterator[InputFile]:
    """A zip file's index is at its end, so the archive is copied, still compressed, to disk."""
    with tempfile.TemporaryFile() as copy:
        copy.writelines(source.chunks)
        try:
            archive = zipfile.ZipFile(copy)
            for member in _data_members(source.name, archive):
                with archive.open(member) as stream:
                    name = f"{source.name}/{member}"
                    chunks = iter(partial(stream.read, CHUNK_BYTES), b"")
                    yield InputFile(name, _naming_errors(name, chunks))
        except (zipfile.BadZipFile, RuntimeError, ValueError) as error:
            raise StreamgaugeError(f"{source.name}: cannot read the zip file ({error})") from error


def _data_members(name: str, archive: zipfile.ZipFile) -> list[str]:
    members = [member for member in archive.namelist() if not member.endswith("/")]
    if "[Content_Types].xml" in members or "META-INF/manifest.xml" in members:
        raise UsageError(f"{name} is a spreadsheet or a document: save it as CSV")
    visible = [member for member in members if not PurePath(member).name.startswith(".")]
    data = [m for m in visible if not PurePath(m.lower()).name.startswith(("readme", "licen"))]
    return data or visible
