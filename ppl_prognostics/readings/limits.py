"""How much the reader takes on. Each limit is checked before the work that it guards."""

from ppl_prognostics.errors import InputError

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 16_384  # as in Excel
MAX_CELLS = 10_000_000
HEADER_SEARCH_ROWS = 500

_MEND = "Keep every n-th row, or only the columns that the model needs."


def check_bytes(size: int, what: str = "the file") -> None:
    """Refuse a file past the size limit."""
    if size > MAX_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_BYTES / 1e6:g} MB. {_MEND}")


def check_table(rows: int = 0, cells: int = 0, columns: int = 0) -> None:
    """Refuse a table past the limit on rows, cells or columns."""
    sizes = {"rows": (rows, MAX_ROWS), "cells": (cells, MAX_CELLS), "columns": (columns, MAX_COLUMNS)}
    for noun, (count, limit) in sizes.items():
        if count > limit:
            raise InputError(f"the table has more than the limit of {limit:,} {noun}. {_MEND}")
