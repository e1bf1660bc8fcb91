"""The functions on xarray objects."""

from contextlib import contextmanager

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import backtested

import fleetpv


@contextmanager
def nothing_computed():
    def refuse(*arguments, **options):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        yield


@pytest.mark.filterwarnings("error:DatetimeIndex.values")
def test_lazy_from_end_to_end_and_equal_to_a_run(fleet, store):
    power = fleet.power.chunk(plant=5, time=100)
    forecasts = fleet.weather_forecast.set_index(["issue_time", "time", "station"]).to_xarray()
    weather = [fleet.weather, forecasts[["cloud_cover", "temperature"]].chunk(station=2)]
    with nothing_computed():
        state = fleetpv.learn(fleet.plants, power.sel(time=slice(None, "2025-03-28T22:00")), weather)
        plants = fleetpv.forecast(fleet.plants, state, weather)
        areas = fleetpv.forecast(fleet.plants, state, weather, by="area")
        sums = fleetpv.aggregate(fleet.plants, plants)
        scores = [fleetpv.score(fleet.plants, plants, power, by=by) for by in (None, "plant", "day", "area")]
    assert plants["power_kw"].chunksizes["plant"] == (5, 5, 2)
    plants, areas, sums, *scores = dask.compute(plants, areas, sums, *scores)
    run = fleetpv.run(store, at="2025-03-29T06:00")
    for name in ("power_kw", "p10", "p90"):
        np.testing.assert_array_equal(plants[name], run.forecast[name])
        np.testing.assert_array_equal(areas[name], run.areas[name])
    np.testing.assert_array_equal(sums["power_kw"], run.areas["power_kw"])
    assert scores[0]["samples"] == scores[1]["samples"].sum() == scores[2]["samples"].sum() > 100


def test_stopping_and_resuming_equals_one_pass(fleet, tmp_path):
    whole = fleetpv.learn(fleet.plants, fleet.power, fleet.weather, model="n5")
    half = fleetpv.learn(fleet.plants, fleet.power.isel(time=slice(0, 500)), fleet.weather, model="n5")
    half.to_netcdf(tmp_path / "state.nc")
    backwards = fleet.power.isel(plant=slice(None, None, -1))
    resumed = fleetpv.learn(fleet.plants, backwards, fleet.weather, state=xr.load_dataset(tmp_path / "state.nc"))
    assert not dask.is_dask_collection(resumed)
    xr.testing.assert_equal(resumed.sortby("plant"), whole)


def test_a_state_cannot_forecast_its_own_past(fleet):
    state = fleetpv.learn(fleet.plants, fleet.power, fleet.weather, model="n6")
    with pytest.raises(fleetpv.InputError, match="would see its future"):
        fleetpv.forecast(fleet.plants, state, fleet.weather, at="2025-04-09T06:00")


@pytest.mark.parametrize("pairs", ["daylight", "positive"])
def test_score_agrees_with_a_backtest(fleet, store, pairs):
    result = fleetpv.backtest(store, model="n6", quantiles="10,50,90", pairs=pairs)
    table = backtested(store, model=["n6", "persistence"], quantiles="10,50,90")
    both = table.set_index(["model", "time", "plant"])[["power_kw", "p10", "p50", "p90"]].to_xarray()
    options = {"reference": both["power_kw"].sel(model="persistence"), "pairs": pairs}
    tables = {"plant": result.by_plant, "day": result.by_day} | (
        {"area": result.by_area} if pairs == "daylight" else {}
    )
    for by, expected in tables.items():
        found = fleetpv.score(fleet.plants, both.sel(model="n6"), fleet.power, by=by, **options)
        for name in found:
            np.testing.assert_allclose(found[name], expected.xs("n6")[name], rtol=1e-6, err_msg=f"{name} by {by}")


def test_plants_that_the_power_lacks_are_unmetered_as_in_a_store(fleet, tmp_path):
    power = fleet.power[:, :6].chunk(plant=4)
    fleetpv.ingest(tmp_path / "s", plants=fleet.plants, power=power, weather_forecast=fleet.weather_forecast)
    state = fleetpv.learn(fleet.plants, power, fleet.weather_forecast)
    areas = fleetpv.forecast(fleet.plants, state, fleet.weather_forecast, by="area")
    np.testing.assert_array_equal(
        areas["power_kw"], fleetpv.run(tmp_path / "s", at="2025-04-10T06:00").areas["power_kw"]
    )
    share = fleet.plants["capacity_kw"][:6].sum() / fleet.plants["capacity_kw"].sum()
    np.testing.assert_allclose(fleetpv.aggregate(fleet.plants, power)["metered_share"].sel(area="total"), share)
