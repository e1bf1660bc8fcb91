"""``aggregate``: sums by area."""

import dask.array as da
import numpy as np
import xarray as xr

from fleetpv.arrays.inputs import Fleet, Frame, finish, moments_of
from fleetpv.engine.area_sums import AreaSums, combine
from fleetpv.engine.graph import fold, lazy
from fleetpv.engine.service import Service
from fleetpv.records import Plants
from fleetpv.schema import attrs_of
from fleetpv.timeline import Array


def aggregate(plants: Frame, power: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Sum power in kW, by time and plant, to every level of the register's areas and to ``total``.

    Plants count where they are in service and have a value; ``capacity_kw`` is the capacity of just those.
    Of a Dataset only ``power_kw`` is summed, since quantiles do not add up: ``forecast(by="area")`` has the areas' own.
    """
    values = power["power_kw"] if isinstance(power, xr.Dataset) else power
    fleet, moments = Fleet.like(values, plants), moments_of(values)
    parts = [lazy(sum_chunk, *chunk, moments=moments) for chunk in zip(fleet.plants, fleet.parts(values), strict=True)]
    sums, shape = (
        lazy(AreaSums.rolled_up, fold(combine, parts), areas=fleet.areas),
        (len(moments), len(fleet.areas.names)),
    )
    variables = {
        name: (("time", "area"), da.from_delayed(sums[name], shape, float), attrs_of(name))
        for name in ("power_kw", "capacity_kw")
    }
    return finish(xr.Dataset(variables, {"time": values["time"].variable, "area": fleet.areas.names}), values)


def sum_chunk(plants: Plants, power: Array, moments: Array) -> AreaSums:
    service = Service.of(plants, moments)
    areas, position = np.unique(plants.area, return_inverse=True)
    capacity, sums = service.capacity_kw[service.span] * ~np.isnan(power), AreaSums(areas)
    for name, values in (("power_kw", np.where(capacity > 0, power, 0).astype(np.float64)), ("capacity_kw", capacity)):
        sums.add(name, values, position.astype(np.int32)[service.row], service.span)
    return sums
