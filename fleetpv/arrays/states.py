"""``learn`` and ``forecast``, and the Dataset that carries a state between them."""

from collections.abc import Sequence
from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr

from fleetpv.arrays.inputs import Fleet, Frame, finish, is_forecast, listed, moments_of, timeline_of
from fleetpv.engine.area_forecasts import area_arrays
from fleetpv.engine.forecasts import plant_arrays
from fleetpv.engine.graph import Knowledge, as_trace, issue_forecasts, lazy, learn_days, shared
from fleetpv.engine.schedule import DAY_AHEAD_HOUR, Horizon, Issues, check_horizon
from fleetpv.engine.setup import LONGEST_STRETCH, Quantiles, Setup, parse_percents, quantile_name, signature
from fleetpv.engine.views import WeatherKind, issue_view, learning_view
from fleetpv.errors import InputError
from fleetpv.models import check_drift, find_model
from fleetpv.models.base import Model
from fleetpv.records import State
from fleetpv.schema import BASES, attrs_of
from fleetpv.timeline import Array, Moment, Timeline, as_date, as_datetime


def learn(
    plants: Frame,
    power: xr.DataArray,
    weather: Frame | Sequence[Frame],
    *,
    model: str | Model | None = None,
    drift: float | None = None,
    timezone: str | None = None,
    state: xr.Dataset | None = None,
    history: bool = False,
) -> xr.Dataset:
    """Learn each plant from the complete local days of ``power``, in kW by time and plant.

    ``plants`` and ``weather`` have the columns or variables of the plain forms; weather with an ``issue_time`` is
    a forecast, and both kinds may be given in a list. Stamps without a zone are UTC. Given the ``state`` of an
    earlier call, learning goes on from where that stopped, with its model; otherwise the default is ``adaptive``.
    ``timezone`` defines the days, by default as the register says. ``drift`` is the share of the prior variance that
    each day adds, in place of the model's own. A ``state`` keeps the zone and the drift that it began with.

    The result has each parameter's ``estimate`` and ``deviation`` (with ``history``, after every day) and the
    variables ``state.*``, which are for ``learn`` and ``forecast`` alone.
    """
    fleet = Fleet.like(power, plants)
    if state is None:
        timeline, ghi = timeline_of(power, fleet.zone(timezone)), any("ghi" in each for each in listed(weather))
        chosen = find_model(model or "adaptive", irradiance=ghi, drift=drift)
        check_drift([chosen], drift)
        setup, known = (
            Setup(timeline=timeline, areas=fleet.areas, models=(chosen,)),
            Knowledge([None] * len(fleet.cuts), None),
        )
    else:
        _check_unchanged(state, drift=drift, timezone=timezone)
        setup, ghi, drift = _setup_of(state, fleet, model), bool(state.attrs["irradiance"]), state.attrs.get("drift")
        timeline, chosen, known = setup.timeline, setup.models[0], _knowledge(state, fleet, setup)
    first, last = timeline.containing(moments_of(power)[[0, -1]])
    days = range(timeline.day_of(first) if state is None else int(state.attrs["day"]), timeline.day_of(last + 1))
    if not days:
        raise InputError(
            f"The power has no day that ends after {as_date(days.start)} begins, so nothing can be learned."
        )

    readings, reports, histories = fleet.readings(power, timeline), fleet.weather(weather), []
    for begin in range(days.start, days.stop, LONGEST_STRETCH):
        stretch = range(begin, min(begin + LONGEST_STRETCH, days.stop))
        view = lazy(learning_view, reports, timeline=timeline, days=stretch, kind="as-issued")
        learning = learn_days(fleet.plants, readings, known, view, setup, history=history or stretch.stop == days.stop)
        known = learning.state
        histories.append((len(stretch), learning.history))

    described, variables = chosen.describe(timeline.step), dict[str, Any]()
    for name in ("estimate", "deviation"):
        key, count = f"{chosen.name}.{name}", len(described)
        if history:
            paths = [fleet.join([c[key] for c in chunks], (length, count), np.float32) for length, chunks in histories]
            variables[name] = (("day", "parameter", "plant"), da.concatenate(paths))
        else:
            variables[name] = (
                ("parameter", "plant"),
                fleet.join([c[key][-1] for c in histories[-1][1]], (count,), np.float32),
            )
    for key, start in setup.plant_start().items():
        variables[f"state.{key}"] = (
            (f"{key}_field", "plant"),
            fleet.join([c[key] for c in known.chunks], start.shape, float),
        )
    for key, start in setup.area_start().items():
        array = da.from_delayed(known.areas[key], (len(start), len(fleet.areas.names)), float)
        variables[f"state.area.{key}"] = ((f"area.{key}_field", "area"), array)
    coords: dict[str, Any] = {"plant": fleet.names, "area": fleet.areas.names, "parameter": [p.name for p in described]}
    coords["units"] = ("parameter", [p.units for p in described])
    if history:
        coords["day"] = np.arange(days.start, days.stop).astype("datetime64[D]")
    attrs = {"model": chosen.name, "irradiance": int(ghi), "signature": signature(setup), "day": days.stop}
    attrs |= {"timezone": timeline.zone, "step": timeline.step, "phase": timeline.phase}
    attrs |= {} if drift is None else {"drift": drift}
    return finish(xr.Dataset(variables, coords, attrs), power, state, *listed(weather))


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
    fleet = Fleet.like(state["estimate"], plants)
    setup = _setup_of(state, fleet, model, hour_ahead=check_horizon(horizon), percents=parse_percents(quantiles))
    timeline, learned, name = setup.timeline, int(state.attrs["day"]), setup.models[0].name
    moment = timeline.clock(learned, DAY_AHEAD_HOUR) if at is None else timeline.parse(at, "at")
    issues = Issues.at(timeline, [moment], setup.hour_ahead)
    if issues.day[0] < learned:
        raise InputError(f"at: the state has learned through {as_date(learned - 1)}, so {at} would see its future.")
    kind: WeatherKind = "as-issued" if any(map(is_forecast, listed(weather))) else "observed"
    view = lazy(issue_view, fleet.weather(weather), issues=issues, kind=kind, look_back=setup.looks_back)
    trace = as_trace(_knowledge(state, fleet, setup), fleet.sizes, setup)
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


def _check_unchanged(state: xr.Dataset, **settings: object) -> None:
    for name, value in settings.items():
        if value is not None and value != state.attrs.get(name):
            raise InputError(f"{name}: the state was not learned with {value}. Leave it out, or learn without a state.")


def _setup_of(state: xr.Dataset, fleet: Fleet, model: str | Model | None, **more: Any) -> Setup:
    attrs = state.attrs
    if "signature" not in attrs:
        raise InputError("state: this is not a result of fleetpv.learn.")
    chosen = find_model(model or attrs["model"], irradiance=bool(attrs["irradiance"]), drift=attrs.get("drift"))
    timeline = Timeline(int(attrs["step"]), attrs["timezone"], int(attrs["phase"]))
    setup = Setup(timeline=timeline, areas=fleet.areas, models=(chosen,), **more)
    if signature(setup) != attrs["signature"]:
        raise InputError(f"state: it was learned with another model or version than this {chosen.name}. Learn again.")
    return setup


def _knowledge(state: xr.Dataset, fleet: Fleet, setup: Setup) -> Knowledge:
    """A state for the fleet's plants and areas, matched by name. New ones start afresh."""

    def aligned(name: str, dim: str, labels: Any, start: Array) -> xr.DataArray:
        array = state[name]
        if np.array_equal(array[dim].values, labels):
            return array
        had = xr.DataArray(np.isin(labels, array[dim].values), dims=dim)
        return array.reindex({dim: labels}).where(had, xr.DataArray(start, dims=array.dims[:1]))

    start = setup.plant_start()
    columns = [fleet.parts(aligned(f"state.{key}", "plant", fleet.names, vector)) for key, vector in start.items()]
    pools = [aligned(f"state.area.{key}", "area", fleet.areas.names, v).data for key, v in setup.area_start().items()]
    return Knowledge(
        [lazy(_as_state, *arrays, keys=list(start)) for arrays in zip(*columns, strict=True)],
        lazy(
            _as_state,
            *(da.asarray(pool).rechunk(-1).to_delayed(optimize_graph=False)[0, 0] for pool in pools),
            keys=list(setup.area_start()),
        ),
    )


def _as_state(*arrays: Array, keys: list[str]) -> State:
    return dict(zip(keys, arrays, strict=True))
