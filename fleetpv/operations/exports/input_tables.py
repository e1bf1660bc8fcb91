"""A store's register, readings and weather, back in the plain forms."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from fleetpv.operations.tables import stamps
from fleetpv.schema import FORMS, WEATHER_VARIABLES
from fleetpv.store.access import Store
from fleetpv.store.power import read_power
from fleetpv.store.register import plant_names, register_table
from fleetpv.store.stations import read_stations
from fleetpv.store.weather import report_table
from fleetpv.timeline import DAY, NEVER

_PART_VALUES = 4_000_000
_PART_DAYS = 100


def plants_table(store: Store) -> pl.DataFrame:
    rows = register_table(store)
    dates = (stamps(name, rows[name].to_numpy()) for name in ("valid_from", "valid_to"))
    return rows.with_columns(*dates, timezone=pl.lit(store.manifest.timezone)).select(FORMS["plants"].columns)


def power_tables(store: Store, at: int | None, cuts: Sequence[slice]) -> Iterator[pl.DataFrame]:
    """The readings that had ended by ``at``."""
    manifest, timeline = store.manifest, store.manifest.timeline
    span, marked = manifest.power_span, any(slab.curtailed for slab in manifest.power)
    end = span.stop if at is None else min(span.stop, timeline.containing(at))
    for cut in cuts:
        names = plant_names(store, cut)
        length = _PART_VALUES // len(names)
        for first in range(span.start, max(end, span.start + 1), length):
            readings = read_power(
                store.root, manifest.power if first < end else [], range(first, min(first + length, end)), cut
            )
            plant, row = np.nonzero(~np.isnan(readings.power_kw.T))
            time = stamps("time", timeline.start_of(readings.first + np.arange(len(readings.power_kw))))
            columns = [time.gather(row), names.gather(plant), pl.Series("power_kw", readings.power_kw[row, plant])]
            if marked:
                marks = np.zeros(len(row), bool) if readings.curtailed is None else readings.curtailed[row, plant]
                columns.append(pl.Series("curtailed", marks))
            yield pl.DataFrame(columns)


def weather_tables(store: Store, at: int | None, *, forecast: bool) -> Iterator[pl.DataFrame]:
    """The reports that had been issued by ``at``."""
    batches, stations = store.manifest.weather_forecast if forecast else store.manifest.weather, read_stations(store)
    begin, last = min((b.first for b in batches), default=0), max((b.last for b in batches), default=0)
    variables = WEATHER_VARIABLES if any(batch.has_ghi for batch in batches) else WEATHER_VARIABLES[:2]
    places = {"latitude": stations.latitude, "longitude": stations.longitude}
    places = {} if np.isnan(stations.latitude).all() else places
    for first in range(begin, last + 1, _PART_DAYS * DAY):
        rows = report_table(store.root, batches, first, first + _PART_DAYS * DAY - 1)
        rows = rows.filter(pl.col("issue_time") <= (NEVER if at is None else at))
        yield pl.DataFrame(
            [
                *(stamps(name, rows[name].to_numpy()) for name in (("issue_time", "time") if forecast else ("time",))),
                pl.Series("station", stations.names, pl.String).gather(rows["station"]),
                *rows.select(variables),
                *(pl.Series(name, values, nan_to_null=True).gather(rows["station"]) for name, values in places.items()),
            ]
        )
