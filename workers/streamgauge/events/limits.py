"""The limits on one record. A record past one is rejected, and its neighbours are read."""

MAX_RECORD_BYTES = 8 * 2**20
"""Of a record, or of a decompressed line or row of a file."""

MAX_VALUE_BYTES = 64 * 2**10
"""Of a field in use, or of a key in a list. Sketches keep some values in full."""

MAX_ELEMENTS = 10_000
"""Of one event under `[*]`. Past it the event has no elements there, and is not rejected."""

MAX_DEPTH = 500
"""Of nested objects and arrays. Well inside the interpreter's own limit, which varies."""

MAX_SCHEMA_DEPTH = 100
"""Of Avro records that hold their own type. Protobuf's parser has the same limit."""

RECORD_TOO_LARGE = f"the record is over the limit of {MAX_RECORD_BYTES // 2**20} MiB"
TOO_DEEP = f"the record is nested deeper than the limit of {MAX_DEPTH} levels"
VALUE_TOO_LONG = f"is over the limit of {MAX_VALUE_BYTES // 2**10} KiB for one value"
