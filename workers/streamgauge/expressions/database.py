"""The process's one DuckDB: in memory, on one thread, and with no way to reach anything."""

from collections.abc import Mapping
from functools import lru_cache
from importlib import import_module
from threading import Lock
from typing import Any

from numpy.typing import NDArray

TABLE = "batch"

_SETTINGS = """
    SET memory_limit = '256MB'; SET temp_directory = '';
    SET TimeZone = 'UTC'; SET Calendar = 'gregorian';
    SET error_on_division_by_zero = false;
    SET python_enable_replacements = false;
    SET enable_external_access = false;
    -- Objects are always texts, so there is nothing to find out by sampling them.
    SET pandas_analyze_sample = 0;
    -- It costs more than it saves on one batch, and would reorder what is written.
    SET enable_optimizer = false;
    SET lock_configuration = true;
"""
_AT_START = {
    "threads": 1,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}


class SqlError(Exception):
    """DuckDB's refusal of a statement, or of a value in it."""


class _Database:
    def __init__(self) -> None:
        self._duckdb = import_module("duckdb")
        self._connection = self._duckdb.connect(config=_AT_START)
        self._connection.execute(_SETTINGS).fetchall()
        self._parsed = lru_cache(1024)(self._connection.extract_statements)

    def select(
        self, sql: str, table: Mapping[str, NDArray[Any]] | None, parameters: tuple[str, ...]
    ) -> list[NDArray[Any]]:
        try:
            if table is not None:
                self._connection.register(TABLE, table)
            (statement,) = self._parsed(sql)
            return list(self._connection.execute(statement, parameters).fetchnumpy().values())
        except self._duckdb.Error as error:
            if isinstance(error, self._duckdb.FatalException | self._duckdb.InternalException):
                _database.cache_clear()
            raise SqlError(str(error).partition("\n")[0].split("Error: ", 1)[-1]) from None
        except RuntimeError as error:
            if str(error) != "Query interrupted":
                raise
            raise KeyboardInterrupt from None  # What DuckDB has made of Ctrl-C.


_database = lru_cache(1)(_Database)
_lock = Lock()


def select(
    sql: str, table: Mapping[str, NDArray[Any]] | None = None, parameters: tuple[str, ...] = ()
) -> list[NDArray[Any]]:
    """The columns of the result, masked where they are NULL. In `table`, NaN and None are NULL."""
    with _lock:
        return _database().select(sql, table, parameters)
