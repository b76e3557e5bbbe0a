"""Tables on real servers: the worker's rate and memory, the delay of rows, and roll-ups."""
