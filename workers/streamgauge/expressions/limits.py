"""The stated limits on an expression."""

LENGTH = 4_000
"""In characters."""

DEPTH = 64
"""Of operators and calls inside each other."""

SQL_LENGTH = 200_000
"""Of the SQL that is written for it, in which a checked argument stands more than once."""

GROWTH = 100_000
"""How many times larger than its inputs a value on the way to the result could be."""

WORKING_BYTES = 64 * 2**20
"""The most that such values could take for one event, and so for the rows evaluated at once."""

REPEATED_BYTES = 4_096
PADDED_LENGTH = 1_024
"""Of the texts whose length an event can choose: those of `repeat`, and of `lpad` and `rpad`."""
