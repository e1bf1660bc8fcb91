"""A table of meter readings: their unit, what their stamps mark, and whether they are a counter's."""

import re
from dataclasses import replace
from typing import Literal

import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers.clocks import localised, refuse_skipped, shown
from fleetpv.readers.layouts import Laid, lay_out
from fleetpv.readers.reading import Reading
from fleetpv.readers.stamps import Stamps
from fleetpv.readers.table import Metering, Table
from fleetpv.readers.units import ENERGY, UNITS, any_unit, scaled
from fleetpv.readers.vocabulary import COUNTER_WORDS, END_WORDS, ENERGY_WORDS, header_of
from fleetpv.timeline import HOUR

#: Hours. Output cannot go on rising for longer, and a counter can.
_LONGEST_MORNING = 10
_TITLE_UNIT = re.compile(r"(?i)(?:[(\[]|\b(?:units?|in|einheit|단위)\W+)([kmg]?wh?)\b(?!/)")


def read_meters(reading: Reading) -> Table:
    laid = lay_out(reading)
    options = reading.options
    units = {column: _unit(reading, column) for column in laid.columns}
    if len({unit.removeprefix("-") in ENERGY for unit in units.values() if unit}) > 1:
        raise InputError(f"{reading.grid.name} has columns of power and of energy. Leave some out with --ignore.")
    stated = next(filter(None, units.values()), None)
    frame = _in_kilo(laid.frame, {column: unit or stated or "kW" for column, unit in units.items()})
    quantity = _quantity(reading, frame, stated)
    label = "start" if quantity == "counter" and not laid.interval else _label(reading, laid)
    metering = Metering(quantity, label, laid.interval or options.interval)
    reading.notes.append(_described(reading, metering, sorted({unit for unit in units.values() if unit})))
    if stated is None and laid.interval not in (None, HOUR):
        reading.doubts.append("no unit is stated, so the values were taken as kW. If they are energy, set --unit kWh.")
    frame = _in_utc(reading, frame, metering).rename({"value": "power_kw"})
    plain = reading.plain and metering == Metering()
    return replace(reading.finish(frame), metering=None if plain else metering)


def _unit(reading: Reading, column: int) -> str | None:
    if "power" not in reading.columns and "power" not in reading.options.unit:  # the header is a plant's name
        header = reading.grid.headers[column]
        if header_of(header).unit not in UNITS["power"] or header in reading.request.names():
            below = any_unit(reading.grid.subheads.get(column, ""))
            return below if below in UNITS["power"] else _unit_elsewhere(reading)
    return reading.unit("power", column) or _unit_elsewhere(reading)


def _unit_elsewhere(reading: Reading) -> str | None:
    """A unit in a column of its own, or in the title."""
    grid = reading.grid
    words = _TITLE_UNIT.findall(grid.title)
    for n, header in enumerate(grid.headers[:20]):
        if header.lower() in ("unit", "units", "uom", "einheit", "unit_of_measurement"):
            words = list(reading.text(n).drop_nulls().unique())
    units = {any_unit(word) for word in words if word.strip()}
    if len(units) > 1 or not units <= set(UNITS["power"]):
        raise InputError(f"{grid.name} names the units {', '.join(sorted(set(words))[:5])}. Settle it with --unit.")
    return units.pop() if units else None


def _in_kilo(frame: pl.DataFrame, units: dict[int, str]) -> pl.DataFrame:
    distinct = set(units.values())
    values = scaled(frame["value"], "power", distinct.pop())
    for unit in distinct:
        own = frame["column"].is_in([column for column in units if units[column] == unit])
        values = scaled(frame["value"], "power", unit).zip_with(own, values)
    return frame.with_columns(value=values)


def _key(reading: Reading, role: str) -> str:
    return header_of(reading.grid.headers[reading.columns[role]]).key if role in reading.columns else ""


def _quantity(reading: Reading, frame: pl.DataFrame, unit: str | None) -> Literal["power", "energy", "counter"]:
    key, counter = _key(reading, "power"), reading.options.cumulative
    energy = unit.removeprefix("-") in ENERGY if unit else key in ENERGY_WORDS | COUNTER_WORDS
    if unit and not energy:
        if counter and not reading.plain:
            raise InputError(f"{reading.grid.name}: a counter cannot be in {unit}. Set --unit Wh, kWh or MWh.")
        return "power"
    if counter is None:
        hours = _hours_of_rising(frame)
        counter = key in COUNTER_WORDS or hours >= _LONGEST_MORNING
        if not counter and energy and hours >= _LONGEST_MORNING / 2:
            reading.doubts.append("the values only rise, but were taken as energy per interval. Set --cumulative.")
    return "counter" if counter else "energy" if energy else "power"


def _hours_of_rising(frame: pl.DataFrame) -> float:
    """How long the values are above zero, if they hardly ever fall but for resets. Otherwise 0."""
    value = pl.col("value")
    rows = frame.filter(value > 0).drop_nulls("seconds").sort("plant", "seconds")
    before = pl.when(pl.col("plant") == pl.col("plant").shift()).then(value.shift())
    rises, falls, resets = rows.select(
        rises=(value > before).sum(),
        falls=value.is_between(0.3 * before, before, "none").sum(),
        resets=(value <= 0.3 * before).sum(),
    ).row(0)
    if rises < 3 or falls > rises / 50 or resets > rises / 4:
        return 0
    spans = rows.group_by("plant").agg(pl.col("seconds").max() - pl.col("seconds").min())
    return float(spans["seconds"].to_numpy().max() / HOUR)


def _label(reading: Reading, laid: Laid) -> Literal["start", "end"]:
    if laid.interval:
        return "start"
    if reading.options.label:
        return reading.options.label
    if not reading.plain:
        return laid.label or ("end" if _key(reading, "time") in END_WORDS else "start")
    if laid.label:
        reading.doubts.append(
            "the days run to 24:00, yet the plain form's stamps are starts. For ends, set --label end."
        )
    return "start"


def _described(reading: Reading, metering: Metering, units: list[str]) -> str:
    unit = f"in {' and '.join(units)}" if units else f"taken as {'kW' if metering.quantity == 'power' else 'kWh'}"
    if metering.quantity == "counter":
        return f"a cumulative counter {unit}"
    return f"{metering.quantity} {unit}" + (
        f", stamped at the {metering.label}" if "power" in reading.columns or not metering.interval else ""
    )


def _in_utc(reading: Reading, frame: pl.DataFrame, metering: Metering) -> pl.DataFrame:
    wall, absolute = frame["seconds"], frame["absolute"].fill_null(True)
    if (absolute | wall.is_null()).all():
        return frame.rename({"seconds": "time"})
    first = frame.head(len(reading.source.frame))
    zone = reading.zone_of("time", Stamps(first["seconds"], first["absolute"]))
    moments = wall.zip_with(absolute, localised(wall, zone, [frame["plant"]], metering.label == "end"))
    skipped = moments.is_null() & wall.is_not_null()
    if skipped.any():
        # Many exports fill the hour that does not exist with zeros or blanks.
        filled = frame["value"].fill_null(0) != 0
        refuse_skipped(replace(reading.source, frame=frame), wall, skipped & filled, zone)
        if frame["value"].filter(skipped).count():
            reading.doubts.append(
                f"left out zeros at {shown(wall.filter(skipped)[0])}, which the clocks of {zone} skip. If the file "
                "stays on standard time all year, set --file-timezone to its offset, such as UTC+01:00."
            )
    return frame.with_columns(time=moments).filter(~skipped)
