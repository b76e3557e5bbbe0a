"""SQL expressions: their syntax and types, and the DuckDB that evaluates them.

DuckDB parses a user's text and never runs it. What runs is SQL that `compiler` writes from the
syntax tree, in which a field is a typed column and no function raises an error.
"""
