"""From the plants' sums to each area's state, forecast and scores."""

from dataclasses import dataclass

import numpy as np

from fleetpv.engine.area_bands import area_quantiles, learn_bands
from fleetpv.engine.area_sums import AreaSums, ratio
from fleetpv.engine.measures import ErrorSums
from fleetpv.engine.schedule import Issues
from fleetpv.engine.setup import Setup, filled, quantile_name
from fleetpv.engine.views import View
from fleetpv.records import State
from fleetpv.timeline import Array


@dataclass(frozen=True)
class AreaForecast:
    """Arrays are (row, area); ``quantiles`` has the level first."""

    power_kw: Array
    quantiles: Array
    capacity_kw: Array
    metered_share: Array
    fallback_share: Array
    #: In a backtest: the errors of every area, and of the total alone.
    errors: ErrorSums | None = None
    total_errors: ErrorSums | None = None


def area_arrays(forecast: AreaForecast, setup: Setup) -> State:
    """A forecast by column name."""
    return {
        "power_kw": forecast.power_kw,
        **dict(zip(map(quantile_name, setup.percents), forecast.quantiles, strict=True)),
        "capacity_kw": forecast.capacity_kw,
        "metered_share": forecast.metered_share,
        "fallback_share": forecast.fallback_share,
    }


def learn_areas(sums: AreaSums, state: State | None, view: View, setup: Setup) -> State:
    """The areas' state at the start of each of the view's days and after the last, (day, field, area)."""
    count, days = len(setup.areas.names), len(view.windows.first)
    state, total = filled(setup.area_start(), state, count), sums.rolled_up(setup.areas)
    pools = (key for key in state if key.startswith("pool."))
    trace = {key: np.concatenate([state[key][None], total[key].reshape(days, -1, count)]) for key in pools}
    return trace | (learn_bands(total, state, view, setup) if setup.spread else {})


def forecast_areas(
    sums: AreaSums, trace: State, issues: Issues, first_day: int, setup: Setup
) -> dict[str, AreaForecast]:
    total, made = sums.rolled_up(setup.areas), {}
    for name in (model.name for model in setup.models if setup.pairs):
        total[f"scored.{name}"] = total[f"{name}.power"] - total[f"unscored.{name}"]
    capacity = total["all.capacity"]
    metered = ratio(capacity - total["unmetered.capacity"], capacity)
    for name in (model.name for model in setup.models):
        power, bands = total[f"{name}.power"], np.empty((0, *capacity.shape))
        if setup.percents:
            bands = area_quantiles(total, trace, name, issues, issues.day - first_day, setup)
        scores = score_areas(total, name, bands, setup) if setup.pairs else ()
        fallback = ratio(total[f"{name}.fallback"], capacity)
        made[name] = AreaForecast(power, bands, capacity.round(6), metered, fallback, *scores)
    return made


def score_areas(total: State, name: str, bands: Array, setup: Setup) -> list[ErrorSums]:
    """Like with like: readings against the forecasts of the plants that have one, and their share of the band."""
    capacity, forecast, power = total["scored.capacity"], total[f"scored.{name}"], total[f"{name}.power"]
    measured = np.where(capacity > 0, total["scored.measured"], np.nan)
    if setup.pairs == "positive":
        measured = np.where((measured > 0) & (forecast > 0), measured, np.nan)
    bands = np.where(bands > 0, np.maximum(forecast + (bands - power) * ratio(capacity, total["all.capacity"]), 0), 0)
    pairs = (measured, forecast, total[f"scored.{setup.models[-1].name}"], capacity, bands)
    sums = []
    for cut in (slice(0, power.shape[1]), slice(0, 1)):
        sums.append(ErrorSums.empty(len(power), cut.stop, setup.levels))
        sums[-1].add_whole(*(array[..., cut] for array in pairs))
    return sums
