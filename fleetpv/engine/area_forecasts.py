"""From the plants' sums to each area's state, forecast and scores.

An area's bands are learned from its own errors, by the kernels that serve plants: its plants' errors are
neither independent nor identical, so no sum of theirs would do.
"""

from dataclasses import dataclass

import numpy as np

from fleetpv.engine.area_sums import AreaSums
from fleetpv.engine.learning import starting_from
from fleetpv.engine.measures import ErrorSums
from fleetpv.engine.schedule import Issues
from fleetpv.engine.setup import Setup, filled, quantile_name
from fleetpv.engine.strips import padded
from fleetpv.engine.views import View
from fleetpv.kernels.spread import learn_spread, quantiles
from fleetpv.records import State
from fleetpv.timeline import HOUR, Array


@dataclass(frozen=True)
class AreaForecast:
    """Arrays are (row, area); ``quantiles`` has the level first."""

    power_kw: Array
    quantiles: Array
    capacity_kw: Array
    metered_share: Array
    fallback_share: Array
    #: In a backtest: the readings, scaled up for the plants that have none; and the errors of every area and the total.
    actual_kw: Array | None = None
    errors: ErrorSums | None = None
    total_errors: ErrorSums | None = None


def area_arrays(forecast: AreaForecast, setup: Setup) -> State:
    return {
        "power_kw": forecast.power_kw,
        **dict(zip(map(quantile_name, setup.percents), forecast.quantiles, strict=True)),
        "capacity_kw": forecast.capacity_kw,
        "metered_share": forecast.metered_share,
        "fallback_share": forecast.fallback_share,
        **({} if forecast.actual_kw is None else {"actual_kw": forecast.actual_kw}),
    }


def _ratio(part: Array, whole: Array, otherwise: float = 0.0) -> Array:
    return np.divide(part, whole, out=np.full_like(part, otherwise), where=whole > 0)


def _single(array: Array, fill: float = 0.0) -> Array:
    return padded(array.astype(np.float32), fill)


def learn_areas(sums: AreaSums, state: State | None, view: View, setup: Setup) -> State:
    """The areas' state at the start of each of the view's days and after the last, (day, field, area)."""
    count, days = len(setup.areas.names), len(view.windows.first)
    state, total = filled(setup.area_start(), state, count), sums.rolled_up(setup.areas)
    trace = {
        key: np.concatenate([start[None], total[key].reshape(days, -1, count)])
        for key, start in state.items()
        if key.startswith("pool.")
    }
    for model in setup.models if setup.spread else ():
        capacity, path = total["capacity"], starting_from(padded(state[f"{model.name}.spread"]), days)
        learn_spread(
            _single(_ratio(total[f"{model.name}.hindcast"], capacity)),
            _single(_ratio(total["envelope"], capacity)),
            padded((total[f"{model.name}.blind"] > capacity / 2).astype(np.uint8)),
            _single(_ratio(total["measured"], capacity, np.nan), np.nan),
            *(view.windows.start, view.timeline.step / HOUR, path),
        )
        trace[f"{model.name}.spread"] = path[..., :count]
    return trace


def forecast_areas(
    sums: AreaSums, trace: State, issues: Issues, first_day: int, setup: Setup
) -> dict[str, AreaForecast]:
    total = sums.rolled_up(setup.areas)
    capacity, made = total["capacity"], {}
    for model in setup.models:
        name, power = model.name, total[f"{model.name}.power"]
        fallback = _ratio(total[f"{name}.fallback"], capacity)
        bands = np.empty((len(setup.percents), *padded(power).shape), np.float32)
        if len(bands):
            quantiles(
                _single(_ratio(power, capacity)),
                _single(_ratio(total["envelope"], capacity)),
                padded((fallback > 0.5).astype(np.uint8)),
                _single(1 - _ratio(total[f"{name}.narrowing"], capacity)),
                np.ones((len(issues.time), bands.shape[-1])),
                *(padded(capacity, 0.0), padded(total["limit"], 0.0), np.arange(len(power)), issues.targets.start),
                *(issues.day - first_day, padded(trace[f"{name}.spread"]), setup.levels, bands),
            )
        bands = np.minimum(bands[..., : power.shape[1]], total.get("limit", 0.0), dtype=np.float64)
        scores = _score(total, name, bands, setup) if setup.pairs else ()
        metered = _ratio(total[f"{name}.metered"], capacity)
        made[name] = AreaForecast(power, bands, capacity.round(6), metered, fallback, *scores)
    return made


def _score(total: dict[str, Array], name: str, bands: Array, setup: Setup) -> tuple[Array, ErrorSums, ErrorSums]:
    """Like with like: readings against the forecasts of just those plants that have one."""
    capacity, forecast, power = total["scored.capacity"], total[f"scored.{name}"], total[f"{name}.power"]
    measured = np.where(capacity > 0, total["scored.measured"], np.nan)
    share = _ratio(capacity, total["capacity"])
    actual = np.where(power > 0, np.maximum(power + _ratio(measured - forecast, share, np.nan), 0), 0.0)
    if setup.pairs == "positive":
        measured = np.where((measured > 0) & (forecast > 0), measured, np.nan)
    bands = np.where(bands > 0, np.maximum(forecast + (bands - power) * share, 0), 0)
    pairs = (measured, forecast, total[f"scored.{setup.models[-1].name}"], capacity, bands)
    sums = []
    for cut in (slice(0, power.shape[1]), slice(0, 1)):
        sums.append(ErrorSums.empty(len(power), cut.stop, setup.levels))
        sums[-1].add(cut, *(_single(array[..., cut], np.nan) for array in pairs))
    return actual, sums[0], sums[1]
