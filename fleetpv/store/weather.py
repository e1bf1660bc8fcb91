"""Weather reports as they were given, in batches. For each variable, a later batch corrects an earlier one."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fleetpv.records import REACH, Reports, Weather
from fleetpv.schema import WEATHER_VARIABLES
from fleetpv.store.access import Draft, Store
from fleetpv.store.groups import TIME_ATTRS, Group
from fleetpv.store.manifest import Batch
from fleetpv.store.stations import add_stations, read_stations

KEY, _TYPES = Reports.KEY, Reports.TYPES
BATCH_REPORTS = 1_000_000


def report_table(root: str, batches: Sequence[Batch], first: int, last: int) -> pl.DataFrame:
    """The reports stamped from ``first`` to ``last``, sorted by KEY. Stations are positions."""
    batches = [batch for batch in batches if batch.first <= last and batch.last >= first]
    parts = [pl.DataFrame(schema=_TYPES)]
    for batch in batches:
        group = Group(root, batch.path)
        columns = [pl.Series(name, group.read(name), nan_to_null=True) for name in _TYPES]
        parts.append(pl.DataFrame(columns).filter(pl.col("time").is_between(first, last)))
    table = pl.concat(parts)
    if len(batches) < 2:
        return table
    # Each batch is sorted, and a stable sort merges such runs quickly. Later batches mostly have later issues.
    stamp = (table["station"].to_numpy().astype(np.int64) << 33) + table["time"].to_numpy()
    order = np.argsort(stamp, kind="stable")
    table, same_stamp = table[order], np.diff(stamp[order]) == 0
    if (same_stamp & (np.diff(table["issue_time"].to_numpy()) <= 0)).any():
        table = table.sort(KEY, maintain_order=True)
        table = table.group_by(KEY, maintain_order=True).agg(pl.all().drop_nulls().last())
    return table


def read_weather(store: Store, first: int, last: int) -> Weather:
    """All that bears on the time from ``first`` to ``last``."""
    manifest = store.manifest
    observed, forecast = (
        Reports.from_table(report_table(store.root, batches, first - REACH, last + REACH))
        for batches in (manifest.weather, manifest.weather_forecast)
    )
    return Weather(read_stations(store), observed, forecast, manifest.max_station_km)


def merge_weather(draft: Draft, table: pl.DataFrame, *, forecast: bool) -> int:
    """Store what a checked table in the plain form adds or corrects, and return the number of such reports."""
    manifest = draft.manifest
    batches = manifest.weather_forecast if forecast else manifest.weather
    table = Reports.table(table, add_stations(draft, table).names)
    time = table["time"].to_numpy()
    old = report_table(draft.root, batches, time.min(), time.max()) if len(time) else table
    differs = [
        pl.col(name).is_not_null() & pl.col(name).ne_missing(pl.col(f"{name}_old")) for name in WEATHER_VARIABLES
    ]
    table = table.join(old, on=KEY, how="left", suffix="_old").filter(pl.any_horizontal(differs)).select(list(_TYPES))
    if not table.is_empty():
        batches.extend(write_batches(draft, table, forecast=forecast))
        manifest.data_changed(table.select(pl.max_horizontal("issue_time", pl.col("time") - REACH).min()).item())
    return len(table)


def write_batches(draft: Draft, table: pl.DataFrame, *, forecast: bool) -> list[Batch]:
    written = []
    for part in table.sort("time", "station", "issue_time").iter_slices(BATCH_REPORTS):
        group = draft.new_group("weather_forecast" if forecast else "weather")
        time, ordered = part["time"], part.sort(KEY)
        for name in _TYPES:
            attrs = TIME_ATTRS if name.endswith("time") else None
            group.put(name, ("report",), np.asarray(ordered[name].to_numpy()), BATCH_REPORTS, attrs)
        written.append(Batch(group.path, time[0], time[-1], part["ghi"].null_count() < len(part), len(part)))
    return written
