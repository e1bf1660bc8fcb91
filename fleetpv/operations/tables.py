"""Forecast arrays as the long tables that users get."""

import numpy as np
import polars as pl

from fleetpv.records import State
from fleetpv.schema import BASES
from fleetpv.timeline import Array, as_datetime


def stamps(name: str, moments: Array) -> pl.Series:
    """Moments as a UTC column, blank for ALWAYS and NEVER."""
    return pl.Series(name, as_datetime(moments).astype("datetime64[us]")).dt.replace_time_zone("UTC")


def forecast_table(
    arrays: State, names: pl.Series, issue_time: Array, issue: Array, time: Array, wanted: Array, **labels: str
) -> pl.DataFrame:
    """The ``wanted`` rows of the plants or areas that are in service. ``issue`` is each row's issue."""
    row, column = np.nonzero((arrays["capacity_kw"] > 0) & wanted[:, None])
    columns = [
        stamps("issue_time", issue_time[issue]).gather(row),
        stamps("time", time).gather(row),
        names.gather(column),
    ]
    for name, array in arrays.items():
        if name == "basis":
            columns.append(pl.Series(name, BASES, pl.Enum(BASES)).gather(array[issue[row], column]))
        elif name == "weather_issue_time":
            columns.append(stamps(name, array[issue[row], column]))
        else:
            columns.append(pl.Series(name, array[row, column], nan_to_null=True))
    return pl.DataFrame(columns).with_columns(**{name: pl.lit(label) for name, label in labels.items()})
