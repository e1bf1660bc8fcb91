"""``forecast``: from a state to the power of plants or areas."""

from collections.abc import Sequence
from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr

from fleetpv.arrays.inputs import Fleet, Frame, finish, is_forecast, listed
from fleetpv.arrays.states import knowledge_in, setup_of
from fleetpv.engine.area_forecasts import area_arrays
from fleetpv.engine.forecasts import plant_arrays
from fleetpv.engine.graph import as_trace, issue_forecasts, lazy, shared
from fleetpv.engine.schedule import DAY_AHEAD_HOUR, Horizon, Issues, check_horizon
from fleetpv.engine.setup import Quantiles, parse_percents, quantile_name
from fleetpv.engine.views import WeatherKind, issue_view
from fleetpv.errors import InputError
from fleetpv.models.base import Model
from fleetpv.schema import BASES, attrs_of
from fleetpv.timeline import Moment, as_date, as_datetime


def forecast(
    plants: Frame,
    state: xr.Dataset,
    weather: Frame | Sequence[Frame],
    *,
    at: Moment | None = None,
    horizon: Horizon = "day-ahead",
    quantiles: Quantiles = (10, 50, 90),
    power: xr.DataArray | None = None,
    by: Literal["plant", "area"] = "plant",
    model: str | Model | None = None,
) -> xr.Dataset:
    """The forecast as of ``at``, by default 06:00 on the day after the last one learned, by time and plant or area.

    Weather forecasts count as far as they had been issued. Weather without an ``issue_time`` is taken as a perfect
    forecast. ``power`` may bring that day's readings, for hour-ahead. ``quantiles`` are in percent. ``model`` is
    needed only if the state was learned with a ``paper_model``.

    The result has ``power_kw``, the quantiles (``p10`` and so on) and ``capacity_kw``; by plant also ``basis``, and
    by area ``metered_share`` and ``fallback_share``.
    """
    if by not in ("plant", "area"):
        raise InputError(f"by: {by!r} is neither plant nor area.")
    fleet = Fleet.like(state["estimate"], plants, complete=True)
    setup = setup_of(state, fleet, model, hour_ahead=check_horizon(horizon), percents=parse_percents(quantiles))
    timeline, learned, name = setup.timeline, int(state.attrs["day"]), setup.models[0].name
    moment = timeline.clock(learned, DAY_AHEAD_HOUR) if at is None else timeline.parse(at, "at")
    issues = Issues.at(timeline, [moment], setup.hour_ahead)
    if issues.day[0] < learned:
        raise InputError(f"at: the state has learned through {as_date(learned - 1)}, so {at} would see its future.")
    kind: WeatherKind = "as-issued" if any(map(is_forecast, listed(weather))) else "observed"
    view = lazy(issue_view, fleet.weather(weather), issues=issues, kind=kind, look_back=setup.looks_back)
    trace = as_trace(knowledge_in(state, fleet, setup), fleet.sizes, setup)
    readings, day, rows = fleet.readings(power, timeline), int(issues.day[0]), len(issues.target_time)
    made = issue_forecasts(fleet.plants, readings, trace, day, view, issues, setup, keep=by == "plant")

    columns, variables = ["power_kw", *map(quantile_name, setup.percents), "capacity_kw"], dict[str, Any]()
    if by == "plant":
        chunks = [lazy(plant_arrays, chunk, model=name, setup=setup) for chunk in made.chunks]
        for column in columns:
            variables[column] = (
                ("time", by),
                fleet.join([c[column] for c in chunks], (rows,), np.float32),
                attrs_of(column),
            )
        words = np.array(BASES)
        variables["basis"] = (
            by,
            fleet.join([lazy(np.take, shared(words), c["basis"][0]) for c in chunks], (), words.dtype),
        )
    else:
        arrays, shape = lazy(area_arrays, made.areas[name], setup=setup), (rows, len(fleet.areas.names))
        for column in (*columns, "metered_share", "fallback_share"):
            variables[column] = (("time", by), da.from_delayed(arrays[column], shape, float), attrs_of(column))
    coords = {"time": as_datetime(issues.target_time), "issue_time": as_datetime(moment)}
    labels = {"plant": fleet.names} if by == "plant" else {"area": np.array(fleet.areas.names, object)}
    attrs = {"model": name, "horizon": horizon, "weather": kind, "time_zone": "UTC"}
    return finish(xr.Dataset(variables, coords | labels, attrs), state, power, *listed(weather))
