"""The largest tables that are read. A larger one is refused before it fills the memory."""

from mlcf.core.errors import InputError

LIMITS = {
    "bytes": 2_000_000_000,
    "rows": 5_000_000,
    "columns": 50_000,
    "cells": 100_000_000,
    "levels": 50,
    "values (points × levels × outputs)": 200_000_000,
}


def check_size(source: str, what: str, count: int) -> None:
    if count > LIMITS[what]:
        raise InputError(
            f"{source} has more than {LIMITS[what]:,} {what}, which is the limit. "
            "Make the table smaller, or pass arrays to mlcf.estimate in Python."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    check_size(source, "rows", rows)
    check_size(source, "columns", columns)
    check_size(source, "cells", rows * columns)
