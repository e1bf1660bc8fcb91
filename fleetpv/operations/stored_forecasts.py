"""A stored forecast as tables and as lazy Datasets."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import polars as pl
import xarray as xr

from fleetpv.engine.graph import lazy
from fleetpv.operations.tables import forecast_table
from fleetpv.schema import BASES, attrs_of
from fleetpv.store.access import Store
from fleetpv.store.manifest import Record
from fleetpv.store.register import plant_names
from fleetpv.timeline import as_datetime

_PART = 32_000
#: A run has no other kind.
_WEATHER = "as-issued"


class StoredForecast:
    def __init__(self, store: Store, record: Record) -> None:
        self.store, self.record, self.group = store, record, store.group(record.path)
        self.attrs = self.group.attrs()
        self.time = self.group.read("time")
        self._power = ["power_kw", *self.attrs["quantiles"], "capacity_kw"]
        self._cuts = [slice(low, min(low + _PART, record.plants)) for low in range(0, record.plants, _PART)]
        rows = len(self.time)
        self._table = partial(
            forecast_table,
            issue_time=np.array([record.issue_time]),
            issue=np.zeros(rows, np.int64),
            time=self.time,
            wanted=np.ones(rows, bool),
            model=record.model,
            weather=_WEATHER,
        )

    def plant_tables(self) -> Iterator[pl.DataFrame]:
        for cut in self._cuts:
            columns = (*self._power, "basis", "weather_issue_time")
            yield self._table(
                {name: np.atleast_2d(self.group.read(name, (..., cut))) for name in columns},
                plant_names(self.store, cut),
            )

    def area_table(self) -> pl.DataFrame:
        areas = self.areas()
        return self._table(
            {str(name): array.values for name, array in areas.items()}, pl.Series("area", areas["area"].values.tolist())
        )

    def plants(self) -> xr.Dataset:
        def column(name: str, dtype: type, lead: tuple[int, ...]) -> da.Array:
            parts = (
                da.from_delayed(
                    lazy(self.group.read, name=name, region=(..., cut)), (*lead, cut.stop - cut.start), dtype
                )
                for cut in self._cuts
            )
            joined: da.Array = da.concatenate(list(parts), axis=-1)
            return joined

        variables = {
            name: (("time", "plant"), column(name, np.float32, (len(self.time),)), attrs_of(name))
            for name in self._power
        }
        dataset = self._dataset(variables, plant=plant_names(self.store, slice(0, self.record.plants)).to_numpy())
        dataset["basis"] = (
            "plant",
            column("basis", np.uint8, ()).map_blocks(np.array(BASES).take, dtype=np.array(BASES).dtype),
        )
        return dataset

    def areas(self) -> xr.Dataset:
        columns = (*self._power, "metered_share", "fallback_share")
        variables = {name: (("time", "area"), self.group.read(f"area_{name}"), attrs_of(name)) for name in columns}
        return self._dataset(variables, area=self.group.read("area").tolist())

    def _dataset(self, variables: dict[str, Any], **labels: object) -> xr.Dataset:
        coords = {"time": as_datetime(self.time), "issue_time": as_datetime(self.record.issue_time), **labels}
        attrs = {"model": self.record.model, "horizon": self.record.horizon, "weather": _WEATHER, "time_zone": "UTC"}
        return xr.Dataset(variables, coords, attrs)
