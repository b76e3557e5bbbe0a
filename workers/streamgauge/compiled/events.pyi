from typing import Any

from streamgauge.compiled.byte_strings import ByteStrings

class Reader:
    def __init__(self, fields: list[list[tuple[str, ...]]], longest: int) -> None: ...
    def read(self, documents: ByteStrings) -> tuple[list[Any], list[int]]: ...
