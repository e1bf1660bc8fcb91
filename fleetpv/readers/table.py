"""What a reader returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
import polars as pl
import xarray as xr

from fleetpv.errors import InputError

Source = str | os.PathLike[str] | pd.DataFrame | pl.DataFrame | xr.Dataset | xr.DataArray


@dataclass(frozen=True)
class Table:
    """Rows of one source. The column ``row`` says where each came from, counted in ``unit``.

    Once checked, it has every column of its form: text as String, numbers as Float64 and times as Int64 seconds
    since 1970 UTC, with null for what is missing. ``notes`` say how the source was read, and ``doubts`` become
    warnings.
    """

    frame: pl.DataFrame
    name: str
    unit: str = "row"
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        return f"{self.name}, {self.unit} {row}"

    def refuse(self, faulty: pl.Expr | pl.Series, cause: Callable[[dict[str, Any]], str]) -> None:
        """Raise an error about the first faulty row, if there is one."""
        rows = self.frame.filter(faulty)
        if len(rows):
            first = rows.row(0, named=True)
            others = f" {len(rows) - 1:,} more rows have the same fault." if len(rows) > 1 else ""
            raise InputError(f"{self.place(first['row'])}: {cause(first)}{others}")
