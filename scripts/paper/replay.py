"""One model at a time through a store's history, on the paper's schedule.

This is the graph of ``fleetpv.backtest``, driven directly for three things that it does not offer: one hour-ahead
forecast a day, one pass of learning for both horizons, and parameters that are frozen while readings still arrive.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

import fleetpv
from fleetpv.engine.graph import Knowledge, Lazy, issue_forecasts, lazy, learn_days
from fleetpv.engine.schedule import Issues
from fleetpv.engine.setup import Setup
from fleetpv.engine.strips import Chunk
from fleetpv.engine.views import WeatherKind
from fleetpv.kernels.channels import CLOUD
from fleetpv.models.base import Model
from fleetpv.models.mlp import Network
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.records import State
from fleetpv.store.access import Location, open_store
from fleetpv.store.register import plant_names
from fleetpv.timeline import Array, as_datetime

#: Seconds after 06:00. The paper does not say which hour-ahead forecast it scores; this one covers 09:00 to 16:00.
ISSUED = {"day-ahead": 0, "hour-ahead": 75 * 60}
HORIZONS = tuple(ISSUED)


@dataclass(frozen=True)
class Stretch:
    """What one model did over some days."""

    #: In kW by time and plant, for each horizon.
    forecasts: dict[str, xr.DataArray]
    #: ``estimate`` and ``deviation`` by day, parameter and plant.
    history: xr.Dataset
    state: Knowledge
    cpu_seconds: float


class Replay:
    """Some plants of a store, by default all, and at most its last ``days``.

    Samples without cloud cover are dropped, as in the paper. A plant is scored once it has had ``unscored`` days.
    """

    def __init__(
        self, store: Location, weather: WeatherKind, unscored: int, plants: Sequence[str] = (), days: int | None = None
    ) -> None:
        self.weather, self._sources, self._runner = weather, Sources(open_store(store)), Runner()
        self.timeline, self.days = self._sources.timeline, self._sources.data_days[-(days or 0) :]
        self.register = fleetpv.export(store, "plants", plant=plants)
        everyone = plant_names(self._sources.store).to_list()
        self.plants = list(plants) or everyone
        if self.plants != everyone:
            self._sources.cuts = [slice(everyone.index(name), everyone.index(name) + 1) for name in plants]
        self._plants = self._runner.hold(*self._sources.plants())
        self._readings = self._runner.hold(*self._sources.readings(self.days))
        (self._reports,) = self._runner.hold(self._sources.weather(self.days))
        self._views: dict[tuple[object, ...], Lazy] = {}
        #: ``cloud_cover``, and ``power_kw`` where it is scored.
        self.measured = self._measured(unscored)

    def run(
        self, model: Model, days: range, after: Stretch | None = None, *, horizons: Sequence[str], frozen: bool = False
    ) -> Stretch:
        """Learn through ``days`` and issue on each of them, from the start or ``after`` the days before."""
        setup = Setup(timeline=self.timeline, areas=self._sources.areas, models=(model,), hour_ahead=True, spread=False)
        state = after.state if after else self._sources.state(None, setup)
        if frozen and isinstance(model, Network):
            setup = replace(setup, hidden_from=self.timeline.day_start(days.start))
        elif frozen:
            state = Knowledge([lazy(_certain, chunk) for chunk in state.chunks], state.areas)
        learning = learn_days(self._plants, self._readings, state, self._view(days), setup, trace=True, history=True)
        times, tasks = {}, []
        for horizon in horizons:
            own = replace(setup, hour_ahead=horizon == "hour-ahead")
            moments = [self.timeline.clock(day, 6) + ISSUED[horizon] for day in days]
            issues = Issues.at(self.timeline, moments, own.hour_ahead)
            view = self._held(
                (days, horizon, own.looks_back), self._sources.issue_view(self._reports, issues, self.weather, own)
            )
            chunks = [lazy(_only, chunk, keys=own.for_forecasts()) for chunk in learning.trace.chunks]
            trace = Knowledge(chunks, learning.trace.areas)
            made = issue_forecasts(self._plants, self._readings, trace, days.start, view, issues, own, keep=True)
            times[horizon] = issues.target_time
            tasks.append(lazy(_joined, *(chunk.by_model[model.name].power_kw for chunk in made.chunks)))
        for name in ("estimate", "deviation"):
            tasks.append(lazy(_joined, *(chunk[f"{model.name}.{name}"] for chunk in learning.history)))

        began = time.process_time()
        areas, *held = self._runner.hold(learning.state.areas, *learning.state.chunks, *tasks)
        seconds, size = time.process_time() - began, len(self._plants)
        *power, estimate, deviation = self._runner.compute(*held[size:])
        dims, names = ("day", "parameter", "plant"), [p.name for p in model.describe(self.timeline.step)]
        coords = {"day": np.array(days).astype("datetime64[D]"), "parameter": names, "plant": self.plants}
        return Stretch(
            {horizon: self._labelled(values, times[horizon]) for horizon, values in zip(horizons, power, strict=True)},
            xr.Dataset({"estimate": (dims, estimate), "deviation": (dims, deviation)}, coords),
            Knowledge(held[:size], areas),
            seconds,
        )

    def score(self, forecast: xr.DataArray, by: Literal["plant", "day"] | None = None) -> xr.Dataset:
        """The paper's measures."""
        return fleetpv.score(self.register, forecast, self.measured["power_kw"], by=by, pairs="positive")

    def daily_rmse(self, forecasts: xr.Dataset) -> pd.DataFrame:
        """In kW by day and model, beside the standard deviation of the readings that they forecast."""
        table = pd.DataFrame({name: self.score(forecasts[name], "day")["rmse_kw"].to_series() for name in forecasts})
        power = self._local(self.measured["power_kw"].reindex_like(forecasts))
        pooled = power.where(power > 0).set_axis(power.index.normalize()).stack()
        return table.assign(deviation=pooled.groupby(level=0).std(ddof=0)).dropna(how="all").asfreq("D")

    def series(self, forecasts: xr.Dataset, plant: str) -> pd.DataFrame:
        """One plant's readings, cloud cover and forecasts, by the wall clock."""
        return self._local(self.measured.merge(forecasts, join="inner").sel(plant=plant, drop=True))

    def _local(self, data: xr.DataArray | xr.Dataset) -> pd.DataFrame:
        return data.to_pandas().tz_localize("UTC").tz_convert(self.timeline.zone).tz_localize(None)

    def _measured(self, unscored: int) -> xr.Dataset:
        (view,), power, cloud = self._runner.compute(self._view(self.days)), [], []
        intervals = view.windows.interval
        for chunk in zip(self._plants, self._readings, strict=True):
            plants, readings = self._runner.compute(*chunk)
            for strip in Chunk(plants, view).strips():
                width = strip.cut.stop - strip.cut.start
                power.append(
                    strip.power_kw(readings.part(strip.cut), intervals, np.ones(len(intervals), bool))[:, :width]
                )
                cloud.append(strip.sky[CLOUD, :, :width])
        kw, cover = (self._labelled(_joined(*parts), self.timeline.start_of(intervals)) for parts in (power, cloud))
        sampled = np.logical_or.reduceat(((kw > 0) & cover.notnull()).values, view.windows.start[:-1])
        grown = (np.cumsum(sampled, axis=0) > unscored)[view.windows.window]
        return xr.Dataset({"power_kw": kw.where(cover.notnull() & grown), "cloud_cover": cover})

    def _view(self, days: range) -> Lazy:
        return self._held((days,), self._sources.learning_view(self._reports, days, self.weather))

    def _held(self, key: tuple[object, ...], view: Lazy) -> Lazy:
        if key not in self._views:
            (self._views[key],) = self._runner.hold(view)
        return self._views[key]

    def _labelled(self, values: Array, moments: Array) -> xr.DataArray:
        return xr.DataArray(values, {"time": as_datetime(moments), "plant": self.plants}, ("time", "plant"))


def _certain(state: State) -> State:
    """A filter without any covariance learns no more."""
    return {key: np.zeros_like(array) if key.endswith(".memory") else array for key, array in state.items()}


def _only(state: State, keys: list[str]) -> State:
    return {key: state[key] for key in keys}


def _joined(*parts: Array) -> Array:
    return np.concatenate(parts, axis=-1)
