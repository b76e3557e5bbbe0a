"""Text in any encoding as UTF-8."""

import codecs
import re
from contextlib import suppress
from typing import Literal

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.files.lines import count_endings, with_whole_endings
from streamgauge.events.files.sources import Chunks, InputFile
from streamgauge.events.values import ESCAPE_BYTES, REPLACEMENT, quoted
from streamgauge.pipeline.loading import BYTE_ORDER_MARKS

_MARKS = (*BYTE_ORDER_MARKS, (codecs.BOM_UTF8, "utf-8-sig"))
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or f"{REPLACEMENT}x{byte:02x}"
    for byte in range(0x80, 0x100)
}
_INVALID_BYTES = re.compile("[\udc80-\udcff]+")
_SETTING = 'set input.encoding to its code page, such as "cp1252", "cp1251" or "shift_jis"'

Guess = Literal["always", "if western", "never"]


def decode_text(source: InputFile, setting: str | None) -> bool:
    """Transcode the source if its encoding is marked, set or plain to see, and say if it was."""
    encoding = _encoding(source.peek(lambda head: len(head) >= 8), setting)
    if encoding is not None:
        source.chunks = _transcoded(source.name, source.chunks, encoding)
    source.encoding = (encoding or "utf-8").removesuffix("-sig").upper()
    return encoding is not None


def _encoding(head: bytes, setting: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:4096]
    for encoding, low, high in (
        ("utf-16-le", start[0::2], start[1::2]),
        ("utf-16-be", start[1::2], start[0::2]),
    ):
        if high.count(0) > len(high) / 8 + 8 * low.count(0) and len(start) >= 4:
            return encoding
    if setting is None:
        return None
    try:
        b"    ".decode(setting, "ignore")
    except (LookupError, ValueError):
        raise UsageError(f"input.encoding: {quoted(setting)} is not an encoding") from None
    with suppress(UnicodeDecodeError):
        # Text in a code page is all but never valid UTF-8, and one setting serves many files.
        if not codecs.utf_8_decode(head, "strict", False)[0].isascii():
            return "utf-8"
    return setting


def _transcoded(name: str, chunks: Chunks, encoding: str) -> Chunks:
    decoder = codecs.getincrementaldecoder(encoding)(ESCAPE_BYTES)
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode(errors="surrogatepass")
        yield decoder.decode(b"", final=True).encode(errors="surrogatepass")
    except UnicodeError as error:
        raise StreamgaugeError(f"{name} is not in {encoding} ({error})") from error


def guess_western(source: InputFile, guess: Guess) -> None:
    """Read the bytes that are not UTF-8 as Windows-1252 and say so, or stop at them."""
    source.chunks = _guessed(source, with_whole_endings(source.chunks), guess)


def _guessed(source: InputFile, chunks: Chunks, guess: Guess) -> Chunks:
    line, undecided, warned = 1, b"", False
    while (chunk := next(chunks, None)) is not None or undecided:
        data = undecided + (chunk or b"")
        try:
            is_ascii = data.isascii()
            used = len(data) if is_ascii else codecs.utf_8_decode(data, "strict", chunk is None)[1]
            valid = data[:used]
        except UnicodeDecodeError as error:
            text, used = codecs.utf_8_decode(data, "surrogateescape", chunk is None)
            if not warned:
                bad_line = line + count_endings(data[: error.start])
                fault = f"{source.name}:{bad_line}: byte 0x{data[error.start]:02x} is not UTF-8"
                if guess == "never" or (guess == "if western" and _is_another_script(text)):
                    raise UsageError(f"{fault}: save the file as UTF-8, or {_SETTING}") from None
                source.notes.append(f"{fault}, and is read as Windows-1252; if not, {_SETTING}")
                source.encoding, warned = "Windows-1252", True
            valid = text.translate(_WESTERN).encode()
        undecided = data[used:]
        line += count_endings(valid)
        yield valid


def _is_another_script(text: str) -> bool:
    """Western words have an accent here and there. Other scripts are all high bytes."""
    runs = list(map(len, _INVALID_BYTES.findall(text)))
    other_letters = len(text) - sum(runs) - len(text.encode("ascii", "ignore"))
    return sum(runs) > max(1.5 * len(runs), other_letters, 8)
