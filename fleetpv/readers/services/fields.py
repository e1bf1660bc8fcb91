"""Columns, stamps, units and names that several formats share."""

import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers.table import Table

UTC_STAMP = pl.Datetime("us", "UTC")
#: What reading raises when content lacks the shape that its format promises.
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, SyntaxError, OverflowError, pl.exceptions.PolarsError)
#: The middle of each METAR amount's range of oktas. VV is a sky hidden by fog or the like.
SKY = {"FEW": 0.19, "SCT": 0.44, "BKN": 0.75, "OVC": 1.0, "VV": 1.0} | dict.fromkeys(
    ["SKC", "CLR", "CAVOK", "NSC", "NCD"], 0.0
)

_MISSING = ["", "M", "-", "null", "NaN", "nan"]
#: For each variable and spelling of a unit, what to subtract and then what to divide by.
_UNITS = {
    "cloud_cover": dict.fromkeys(["1", "(0-1)", "0-1", "fraction", "proportion"], (0.0, 1.0))
    | dict.fromkeys(["%", "percent"], (0.0, 100.0)),
    "temperature": dict.fromkeys(["c", "celsius"], (0.0, 1.0))
    | dict.fromkeys(["k", "kelvin"], (273.15, 1.0))
    | dict.fromkeys(["f", "fahrenheit"], (32.0, 1.8)),
    "ghi": dict.fromkeys(["w/m²", "w/m2", "w/m^2", "wm-2", "wm**-2"], (0.0, 1.0)),
}


def in_plain_units(values: pl.Series, variable: str, unit: str, place: str) -> pl.Series:
    spelled = unit.lower()
    for noise in (" ", "_", "°", "â", "degrees", "degree", "deg"):
        spelled = spelled.replace(noise, "")
    if spelled not in _UNITS[variable]:
        known = ", ".join(_UNITS[variable])
        raise InputError(f"{place} has the unit {unit!r}. For {variable} the file must state one of: {known}.")
    zero, scale = _UNITS[variable][spelled]
    return ((values.cast(pl.Float64).fill_nan(None) - zero) / scale).alias(variable)


def delimited(lines: pl.DataFrame, separator: str, name: str) -> Table:
    """Numbered lines without quoting, of which the first is the header, as trimmed text."""
    header = [word.strip() for word in lines["line"][0].split(separator)]
    table = Table(lines[1:].with_columns(pl.col("line").str.split(separator)), name, "line")
    table.refuse(
        pl.col("line").list.len() < len(header),
        lambda row: f"{len(row['line'])} fields, where the header has {len(header)}. Mend or remove the line.",
    )
    columns = {word: pl.col("line").list.get(n).str.strip_chars() for n, word in enumerate(header)}
    return Table(table.frame.select(**columns | {"row": pl.col("row")}), name, "line")


def numbers(table: Table, column: str) -> pl.Series:
    words = table.frame[column].cast(pl.String).replace(_MISSING, None)
    values = words.cast(pl.Float64, strict=False)
    table.refuse(values.is_null() & words.is_not_null(), lambda row: f"{column} is {row[column]!r}, not a number.")
    return values


def stamps(table: Table, column: str, layout: str) -> pl.Series:
    """Taken as UTC. ``layout`` is one of ``strptime``."""
    values = table.frame[column].str.to_datetime(layout, time_unit="us", time_zone="UTC", strict=False)
    table.refuse(values.is_null(), lambda row: f"{column} is {row[column]!r}, not a time. Mend or remove the line.")
    return values.alias("time")


def from_seconds(seconds: pl.Series) -> pl.Series:
    return (seconds.cast(pl.Int64) * 1_000_000).cast(UTC_STAMP)


def cell(latitude: float, longitude: float) -> tuple[str, float, float]:
    """A grid cell's name and coordinates, the same from every file that has it."""
    north, east = round(float(latitude), 4), round((float(longitude) + 180) % 360 - 180, 4)
    return f"{abs(north):.7g}{'NS'[north < 0]} {abs(east):.7g}{'EW'[east < 0]}", north, east


def at_station(station: str, latitude: float | None, longitude: float | None) -> dict[str, pl.Expr]:
    place = {"latitude": pl.lit(latitude, pl.Float64), "longitude": pl.lit(longitude, pl.Float64)}
    return {"station": pl.lit(station), **place}
