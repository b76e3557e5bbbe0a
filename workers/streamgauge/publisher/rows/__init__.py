"""A row as the bytes of a record, in each `output.format`."""
