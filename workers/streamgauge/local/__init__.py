"""A whole pipeline in one process, with no server: for `scan` and `Engine`."""
