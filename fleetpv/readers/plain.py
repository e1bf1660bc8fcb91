"""CSV, Parquet and objects in memory, with the plain forms' column names."""

import bz2
import lzma
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import polars as pl
import xarray as xr

from fleetpv.errors import InputError
from fleetpv.readers.table import Source, Table
from fleetpv.schema import Kind

_PART_ROWS = 2_000_000
_UNPACK = {".bz2": bz2.decompress, ".xz": lzma.decompress}


def read_plain(kind: Kind, source: Source) -> Iterator[Table]:
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "power_kw")
    if isinstance(source, xr.Dataset):  # by xarray's and CF's convention its stamps are UTC
        frame = pl.from_pandas(source.to_dataframe().reset_index())
        source = frame.with_columns(pl.selectors.datetime(time_zone=None).dt.replace_time_zone("UTC"))
    if isinstance(source, pd.DataFrame):
        source = pl.from_pandas(source.reset_index(drop=source.index.names == [None]))
    if isinstance(source, pl.DataFrame):
        yield Table(source.drop("row", strict=False).with_row_index("row", 1), f"the {kind} table")
        return
    path = Path(source)
    if not path.is_file():
        raise InputError(f"{source}: there is no such file.")
    try:
        if path.suffix.lower() in (".parquet", ".pq"):
            scan = pl.scan_parquet(path, glob=False).drop("row", strict=False)
            for first in range(0, max(1, scan.select(pl.len()).collect().item()), _PART_ROWS):
                yield Table(scan.slice(first, _PART_ROWS).collect().with_row_index("row", first + 1), str(source))
        else:
            content = _UNPACK.get(path.suffix.lower(), bytes)(path.read_bytes())
            frame = pl.read_csv(content, infer_schema=False).drop("row", strict=False)
            yield Table(frame.with_row_index("row", 2), str(source), "line")
    except (pl.exceptions.PolarsError, OSError, ValueError, lzma.LZMAError) as error:
        raise InputError(f"{source} cannot be read as a table: {str(error).splitlines()[0]}") from None
