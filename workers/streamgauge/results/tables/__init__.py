"""Tables across partitions: merging cells into rows, and which rows and alerts are due."""
