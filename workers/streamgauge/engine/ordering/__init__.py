"""Time order behind the repartition topic: its records, its marks, and the buffer that waits."""
