"""``score``: error measures of any forecast."""

import re
from typing import Any, Literal, get_args

import dask.array as da
import numpy as np
import xarray as xr

from fleetpv.arrays.inputs import Fleet, Frame, finish, moments_of, timeline_of
from fleetpv.engine.area_sums import AreaSums, combine
from fleetpv.engine.graph import fold, lazy
from fleetpv.engine.measures import ErrorSums, measures, scorable
from fleetpv.engine.schedule import Windows
from fleetpv.engine.service import Service
from fleetpv.engine.setup import Pairs
from fleetpv.engine.strips import Chunk
from fleetpv.engine.views import View, clear_view
from fleetpv.errors import InputError
from fleetpv.kernels.channels import ENVELOPE
from fleetpv.kernels.error_sums import SUMS
from fleetpv.records import Areas, Plants
from fleetpv.timeline import DAY, Array

By = Literal["plant", "day", "area"]


def score(
    plants: Frame,
    forecast: xr.DataArray | xr.Dataset,
    measured: xr.DataArray,
    *,
    by: By | None = None,
    reference: xr.DataArray | None = None,
    pairs: Pairs = "daylight",
    timezone: str | None = None,
) -> xr.Dataset:
    """Error measures of a forecast in kW by time and plant: overall, or by plant, local day or area.

    Pairs count in daylight where all the arrays given have a value, and the reading is -0.05 to 1.2 times capacity;
    with ``pairs="positive"`` only where reading and forecast are above zero too. By area, the errors are those of
    the sums over such pairs. Quantiles in a Dataset (``p10`` and so on) are scored as well, except by area.
    With e = measured - forecast:

    - ``rmse_kw`` = sqrt(mean e^2), ``mae_kw`` = mean |e|, ``mbe_kw`` = mean e
    - ``mape_pct`` = 100 mean |e / measured|, over positive readings
    - ``nrmse`` = sqrt(sum e^2 / sum (measured - mean measured)^2), ``r2`` = 1 - nrmse^2
    - ``rmse_np_pct``, ``mape_np_pct``, ``mbe_np_pct``: the first three with e in percent of capacity
    - ``skill`` = 1 - ``rmse_np_pct`` / that of the ``reference``
    - ``pinball``: the mean quantile loss over the levels, per unit of capacity
    - ``crps``: twice that loss integrated over the levels, each standing for the probabilities nearest to it
    - ``coverage_pct``: the share of readings from p10 to p90
    """
    if by not in (None, *get_args(By)) or pairs not in get_args(Pairs):
        raise InputError(f"by is one of {get_args(By)} and pairs one of {get_args(Pairs)}, not {by!r} and {pairs!r}.")
    given = forecast if isinstance(forecast, xr.Dataset) else forecast.to_dataset(name="power_kw")
    named = sorted((float(str(n)[1:]), n) for n in given if by != "area" and re.fullmatch(r"p\d\d?(\.\d+)?", str(n)))
    levels, power = np.array([percent / 100 for percent, _ in named]), given["power_kw"]
    fleet, moments = Fleet.like(power, plants), moments_of(power)
    timeline = timeline_of(power, fleet.zone(timezone))
    arrays = [measured, power, power if reference is None else reference, *(given[name] for _, name in named)]
    arrays = [a.assign_coords(time=moments_of(a)).reindex(time=moments, plant=fleet.names) for a in arrays]
    intervals = timeline.containing(moments)
    breaks = np.flatnonzero(np.diff(intervals) > 1)
    view = lazy(
        clear_view,
        stations=fleet.stations,
        timeline=timeline,
        windows=Windows(intervals[np.r_[0, breaks + 1]], intervals[np.r_[breaks, -1]] + 1),
    )
    chunks = zip(fleet.plants, *map(fleet.parts, arrays), strict=True)
    paired = [lazy(_pairs, view, *chunk, positive=pairs == "positive") for chunk in chunks]

    coords: dict[str, Any] = {}
    if by == "area":
        parts = [lazy(_sum_pairs, *chunk, moments=moments) for chunk in zip(fleet.plants, paired, strict=True)]
        sums, coords = lazy(_area_errors, fold(combine, parts), areas=fleet.areas), {by: fleet.areas.names}
    else:
        days, day = np.unique(timeline.wall(moments) // DAY, return_inverse=True)
        sums = lazy(_regroup, *(lazy(_errors, chunk, levels=levels) for chunk in paired), by=by, day=day)
        coords = {} if by is None else {by: fleet.names if by == "plant" else days.astype("datetime64[D]")}
    table, shape = lazy(measures, sums, levels=levels), tuple(map(len, coords.values()))
    variables = {
        name: (tuple(coords), da.from_delayed(table[name], shape, sample.dtype))
        for name, sample in measures(np.zeros((len(SUMS), 1)), levels).items()
        if name != "skill" or reference is not None
    }
    return finish(xr.Dataset(variables, coords), *arrays)


def _pairs(view: View, plants: Plants, *arrays: Array, positive: bool) -> Array:
    """Readings (NaN where not scored), forecast, reference, capacity and quantiles, stacked."""
    chunk = Chunk(plants, view, context=False)
    stack = np.array([*arrays[:3], chunk.service.capacity_kw[chunk.service.span], *arrays[3:]], np.float32)
    for strip in chunk.strips():
        measured = strip.take(stack[0])
        scorable(measured, strip.sky[ENVELOPE], strip.capacity_kw, strip.span)
        strip.give(stack[0], measured)
    stack[0, np.isnan(stack).any(axis=0) | (positive & (stack[:2] <= 0).any(axis=0))] = np.nan
    return stack


def _errors(stack: Array, levels: Array) -> ErrorSums:
    sums = ErrorSums.empty(stack.shape[1], stack.shape[2], levels)
    sums.add_whole(stack[0], stack[1], stack[2], stack[3], stack[4:])
    return sums


def _regroup(*parts: ErrorSums, by: str | None, day: Array) -> Array:
    if by == "plant":
        return np.hstack([part.by_column for part in parts])
    rows = np.sum([part.by_row for part in parts], axis=0)
    return np.array([np.bincount(day, each) for each in rows]) if by else np.asarray(rows.sum(axis=1))


def _sum_pairs(plants: Plants, stack: Array, moments: Array) -> AreaSums:
    service = Service.of(plants, moments)
    areas, area = service.areas(plants)
    sums = AreaSums(areas)
    for number, values in enumerate(stack[:4]):
        sums.add(str(number), np.where(np.isnan(stack[0]), np.nan, values), area, service.span)
    return sums


def _area_errors(sums: AreaSums, areas: Areas) -> Array:
    stack = np.array(list(sums.rolled_up(areas).values()), np.float32)
    stack[0, stack[3] == 0] = np.nan
    return _errors(stack, np.empty(0)).by_column
