"""The plain arrays in which the store and the engine hand each other plants, readings and weather."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar

import numpy as np
import polars as pl

from fleetpv.schema import TOTAL, WEATHER_VARIABLES
from fleetpv.timeline import HOUR, Array

#: The longest gaps between weather reports that are bridged. Forecasts thin out to six hours with lead time.
OBSERVED_GAP, FORECAST_GAP = 3 * HOUR, 6 * HOUR
#: How far either side of an interval a model looks at the weather, and how far a single report can have an effect.
CONTEXT = 6 * HOUR
REACH = CONTEXT + 2 * FORECAST_GAP
#: How far a plant looks for weather, unless a store says otherwise.
MAX_STATION_KM = 150.0

#: What has been learned about some plants or areas: named arrays with the plants or areas on the last axis.
State = dict[str, Array]


def positions(names: pl.Series, known: list[str] | pl.Series) -> pl.Series:
    """Where each name stands among the known ones, or -1."""
    return names.cast(pl.Enum(known), strict=False).to_physical().cast(pl.Int32).fill_null(-1)


@dataclass(frozen=True)
class Plants:
    """Register rows of consecutive plants, sorted by plant and ``valid_from``. Unknown numbers are NaN."""

    plant: Array  # counts from 0
    latitude: Array
    longitude: Array
    capacity_kw: Array
    ac_limit_kw: Array
    tilt: Array
    azimuth: Array
    valid_from: Array
    valid_to: Array
    area: Array  # position in Areas.names
    station: Array  # position in Stations.names, or -1

    @classmethod
    def from_table(cls, rows: pl.DataFrame, areas: list[str], stations: list[str]) -> "Plants":
        """From sorted rows in the plain form that have each plant's ``position``."""
        rows = rows.with_columns(positions(rows["area"], areas), positions(rows["station"], stations), plant="position")
        return cls(**{field.name: rows[field.name].to_numpy() for field in fields(cls)})

    @property
    def size(self) -> int:
        return int(self.plant[-1]) + 1

    def part(self, cut: slice) -> "Plants":
        rows = slice(*np.searchsorted(self.plant, [cut.start, cut.stop]))
        own = {field.name: getattr(self, field.name)[rows] for field in fields(self)}
        return Plants(**own | {"plant": own["plant"].astype(np.int64) - cut.start})


@dataclass(frozen=True)
class Readings:
    """Power of consecutive plants as (interval, plant), from the interval ``first`` on. NaN is no reading."""

    first: int
    power_kw: Array
    curtailed: Array | None = None

    def part(self, cut: slice) -> "Readings":
        """Some of the plants, as a contiguous copy."""
        curtailed = None if self.curtailed is None else self.curtailed[:, cut].copy()
        return Readings(self.first, self.power_kw[:, cut].copy(), curtailed)


@dataclass(frozen=True)
class Stations:
    names: list[str]
    latitude: Array
    longitude: Array


@dataclass(frozen=True)
class Reports:
    """Weather reports sorted by station, time and issue time. An observation counts as issued at its own time."""

    station: Array
    time: Array
    issue_time: Array
    values: Array  # (WEATHER_VARIABLES, report), float32

    KEY: ClassVar = ("station", "time", "issue_time")
    TYPES: ClassVar = dict(zip(KEY, (pl.Int32, pl.Int64, pl.Int64), strict=True)) | dict.fromkeys(
        WEATHER_VARIABLES, pl.Float32
    )

    @classmethod
    def table(cls, plain: pl.DataFrame, stations: list[str]) -> pl.DataFrame:
        """A table in the plain form, with the columns and types of ``TYPES``."""
        issued = "issue_time" if "issue_time" in plain.columns else "time"
        plain = plain.with_columns(positions(plain["station"], stations), issue_time=issued)
        return plain.select(pl.col(name).cast(kind) for name, kind in cls.TYPES.items())

    @classmethod
    def none(cls) -> "Reports":
        return cls.from_table(pl.DataFrame(schema=cls.TYPES))

    @classmethod
    def from_table(cls, table: pl.DataFrame) -> "Reports":
        values = np.stack([table[name].to_numpy() for name in WEATHER_VARIABLES]).astype(np.float32, copy=False)
        station, time, issue_time = (table[name].to_numpy(writable=True) for name in ("station", "time", "issue_time"))
        return cls(station, time, issue_time, values)


@dataclass(frozen=True)
class Weather:
    stations: Stations
    observed: Reports
    forecast: Reports
    max_station_km: float

    @classmethod
    def none(cls, stations: list[str]) -> "Weather":
        nowhere = np.full(len(stations), np.nan)
        return cls(Stations(stations, nowhere, nowhere), Reports.none(), Reports.none(), MAX_STATION_KM)


@dataclass(frozen=True)
class Areas:
    """Every level of every area path. ``total`` is first, and a parent comes before its children."""

    names: list[str]

    @classmethod
    def from_paths(cls, paths: list[str]) -> "Areas":
        levels = {tuple(parts[:end]) for parts in (p.split("/") for p in paths) for end in range(1, len(parts) + 1)}
        return cls([TOTAL, *("/".join(level) for level in sorted(levels - {(TOTAL,)}))])

    @cached_property
    def parent(self) -> Array:
        position = {name: i for i, name in enumerate(self.names)}
        return np.array([position[name.rpartition("/")[0] or TOTAL] for name in self.names], np.int64)

    @cached_property
    def levels(self) -> list[Array]:
        """The areas at each depth, from the total down."""
        depth = np.array([0, *(name.count("/") + 1 for name in self.names[1:])])
        return [np.flatnonzero(depth == level) for level in range(depth.max() + 1)]
