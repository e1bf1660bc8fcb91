"""Giving a table its form's types, and refusing what is out of range."""

from dataclasses import replace

import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers.table import Table
from fleetpv.schema import FORMS, TOTAL, VARIABLES, WEATHER_VARIABLES, Kind
from fleetpv.timeline import YEARS, check_zone

_BLANK = ["", "nan", "na", "n/a", "null"]
_TYPES = {"text": pl.String, "time": pl.Int64, "number": pl.Float64, "flag": pl.Boolean}
_MAY_BE_BLANK = ("power_kw", *WEATHER_VARIABLES)
_FLAGS = dict.fromkeys(["1", "1.0", "true", "yes"], True) | dict.fromkeys(["0", "0.0", "false", "no", ""], False)


def checked(kind: Kind, table: Table, zone: str | None) -> Table:
    form, given = FORMS[kind], table.frame.columns
    if missing := [name for name in form.required if name not in given]:
        raise InputError(
            f"{table.name}: the column {missing[0]!r} is missing. A {kind} file needs {', '.join(form.required)}; "
            f"this one has {', '.join(name for name in given if name != 'row')}."
        )
    if (
        zone is None
        and kind == "plants"
        and "timezone" in given
        and len(named := _text(table, "timezone", None).drop_nulls())
    ):
        zone = check_zone(named[0], table.name)
    columns = [table.frame["row"]]
    for name in form.columns:
        convert = {"text": _text, "time": _time, "number": _number, "flag": _flag}[VARIABLES[name].type]
        blank = (
            pl.repeat(None, len(table.frame), dtype=_TYPES[VARIABLES[name].type], eager=True)
            if name not in given
            else None
        )
        columns.append((convert(table, name, zone) if blank is None else blank).alias(name))
    table = replace(table, frame=pl.DataFrame(columns))
    for name in form.required:
        if name not in _MAY_BE_BLANK:
            table.refuse(pl.col(name).is_null(), lambda _, name=name: f"{name} is blank. Fill it in or remove the row.")  # type: ignore[misc]
    return _checked_register(table) if kind == "plants" else table


def _checked_register(table: Table) -> Table:
    table.refuse(pl.col("valid_to") <= pl.col("valid_from"), lambda _: "valid_to is not after valid_from.")
    area = pl.col("area").str.replace_all(r"\s*/[\s/]*", "/").str.strip_chars("/").str.strip_prefix(f"{TOTAL}/")
    return replace(table, frame=table.frame.with_columns(area.replace("", None)))


def _text(table: Table, name: str, zone: str | None) -> pl.Series:
    return table.frame[name].cast(pl.String).str.strip_chars().replace("", None)


def _flag(table: Table, name: str, zone: str | None) -> pl.Series:
    words = table.frame[name].cast(pl.String).str.strip_chars().str.to_lowercase().fill_null("")
    table.refuse(~words.is_in(list(_FLAGS)), lambda row: f"{name} is {row[name]!r}. Write true or false, or 1 or 0.")
    return words.replace_strict(_FLAGS)


def _number(table: Table, name: str, zone: str | None) -> pl.Series:
    given, variable = table.frame[name], VARIABLES[name]
    values = (given.str.strip_chars() if given.dtype == pl.String else given).cast(pl.Float64, strict=False)
    if values.null_count() > given.null_count():
        blank = given.cast(pl.String).str.strip_chars().str.to_lowercase().is_in(_BLANK)
        table.refuse(values.is_null() & ~blank, lambda row: f"{name} is {row[name]!r}, which is not a number.")
    values = values.fill_nan(None)
    table.refuse(
        ~values.is_between(variable.low, variable.high),
        lambda row: (
            f"{name} is {row[name]}, but must be from {variable.low:g} to {variable.high:g} ({variable.units})."
        ),
    )
    return values


def _time(table: Table, name: str, zone: str | None) -> pl.Series:
    given = table.frame[name]
    if given.dtype == pl.Date:
        given = given.cast(pl.Datetime("us"))
    if isinstance(given.dtype, pl.Datetime):
        stamps = given if given.dtype.time_zone else _localised(table, name, given, zone)
    else:
        words = given.cast(pl.String).str.strip_chars().replace("", None)
        distinct = words.drop_nulls().unique()
        iso = (
            distinct.str.replace(" ", "T")
            .str.replace(r"^(.{10})$", "${1}T00:00")
            .str.replace(r"^(.{16})($|[Z+-])", "${1}:00${2}")
        )
        position = words.cast(pl.Enum(distinct)).to_physical()
        aware = iso.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="us", time_zone="UTC", strict=False).gather(
            position
        )
        naive = iso.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False).gather(position)
        table.refuse(
            words.is_not_null() & aware.is_null() & naive.is_null(),
            lambda row: f"{name} is {row[name]!r}, which is not a time such as 2025-06-01T12:00:00Z.",
        )
        stamps = aware.fill_null(_localised(table, name, naive, zone))
    if name != "valid_to":
        table.refuse(
            ~stamps.dt.year().is_between(YEARS[0], YEARS[1] - 1),
            lambda row: f"{name} is {row[name]}, which is not between the years {YEARS[0]} and {YEARS[1]}.",
        )
    return stamps.dt.epoch("s")


def _localised(table: Table, name: str, naive: pl.Series, zone: str | None) -> pl.Series:
    if zone is None:
        table.refuse(
            naive.is_not_null(), lambda row: f"{name} {row[name]} has no offset. Give the zone with --timezone."
        )
    stamps = naive.dt.replace_time_zone(zone or "UTC", ambiguous="null", non_existent="null")
    table.refuse(
        stamps.is_null() & naive.is_not_null(),
        lambda row: f"the clocks of {zone} skip or repeat {row[name]}. Write the stamp with its offset.",
    )
    return stamps.dt.convert_time_zone("UTC")
