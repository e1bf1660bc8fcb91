"""What `export parameters` and `diagnose` derive from the estimates, and the paper's own initialisation."""

import numpy as np
import pandas as pd
import pytest

import fleetpv
from fleetpv.models.physical import derived
from fleetpv.models.published import paper_model
from fleetpv.operations.exports import diagnostics
from fleetpv.operations.exports.diagnostics import diagnose
from fleetpv.store.access import open_store

PLANTS = ["P0000007", "P0000002"]


@pytest.mark.parametrize(
    ("prefix", "estimates", "eta2", "eta3"),
    [
        ("mu", [1.03, -2.54e-4, -2.12e-4, 0.129, -0.842], -2.47e-4, -2.06e-4),
        ("mu", [1.01, -1.60e-4, -1.75e-3, 0.521, -1.19, -2.53e-4], -1.58e-4, -1.73e-3),
        ("theta", [1.39, -0.954, -0.253, -3.49e-4, 6e-4, 0, 0, 0, -1.4e-2, 0, 0], -2.51e-4, -10.1e-3),
    ],
)
def test_the_papers_estimates_give_its_table_of_corrections(prefix, estimates, eta2, eta3):
    found = derived({f"{prefix}{i}": np.array(value) for i, value in enumerate(estimates, start=1)})
    np.testing.assert_allclose([found["eta2"], found["eta3"]], [eta2, eta3], rtol=4e-3)
    assert ("mu2_mu4" in found) == (len(estimates) > 5)


def test_maximum_is_that_of_the_curve_between_clear_and_overcast():
    mu4, mu5 = np.random.default_rng(0).uniform(-2, 2, (2, 500))
    found = derived(dict.fromkeys(("mu1", "mu2", "mu3"), np.ones(500)) | {"mu4": mu4, "mu5": mu5})
    cover = np.linspace(0, 1, 1001)[:, None]
    curves = 1 + mu4 * cover + mu5 * cover**2
    np.testing.assert_allclose(found["cloud_factor_max"], curves.max(axis=0), atol=1e-6)
    np.testing.assert_allclose(found["cloud_cover_at_max"], curves.argmax(axis=0) / 1000, atol=1e-3)


def test_export_has_the_derived_rows_and_their_ranges(store, cli, tmp_path):
    assert cli("export", store, "parameters", "--model", "n6", "--out", tmp_path / "p.csv").status == 0
    table = pd.read_csv(tmp_path / "p.csv")
    wide = table.pivot(index=["time", "plant"], columns="parameter", values="estimate")
    assert len(wide) == 40 * 12
    np.testing.assert_allclose(wide["eta3"], wide["mu3"] / wide["mu1"], rtol=1e-5)
    np.testing.assert_allclose(wide["mu2_mu4"], wide["mu2"] * wide["mu4"], rtol=1e-5)
    ranges = table.dropna(subset="low").groupby("parameter")[["low", "high"]].first()
    np.testing.assert_allclose(ranges.loc[["eta2", "eta3"]], [[-2.5e-4, -1.9e-5], [-4.8e-3, -1.7e-3]])
    assert len(ranges) == 2


@pytest.mark.parametrize("model", ["n5", "n6", "l"])
def test_diagnose_gives_the_papers_curve(store, model):
    found = diagnose(store, PLANTS, model=model, at="2025-04-01T06:00")
    assert found["plant"].values.tolist() == PLANTS
    assert found["time"].values[-1] == np.datetime64("2025-03-31T22:00")
    last = found["estimate"].isel(time=-1)
    np.testing.assert_allclose(found["cloud_factor"][-1], 1 + last.sel(parameter=["mu4", "mu5"]).sum("parameter"), 1e-5)
    np.testing.assert_allclose(found["cloud_factor"].max("cloud_cover"), last.sel(parameter="cloud_factor_max"), 2e-3)
    assert (found["deviation"][-1, 0] < found["deviation"][0, 0]).all()


def test_probing_a_model_finds_the_curve_that_it_has(store):
    estimate = diagnose(store, PLANTS, model="n5")["estimate"].isel(time=-1).copy()
    estimate.loc["mu2"], estimate.loc["mu4"], estimate.loc["mu5"] = 0.0, 0.3, -0.9
    cover = np.linspace(0, 1, 21)[:, None].repeat(2, axis=1)
    found = diagnostics._probed_curves(open_store(store), "n5", estimate)
    np.testing.assert_allclose(found, 1 + 0.3 * cover - 0.9 * cover**2, rtol=1e-5)


@pytest.mark.parametrize("model", [None, "ccd", "mlp1"])
def test_other_models_learn_that_cloud_takes_power(store, model):
    curve = diagnose(store, PLANTS, model=model)["cloud_factor"]
    assert (curve[0] == 1).all()
    assert ((curve[-1] > 0.05) & (curve[-1] < 0.7)).all()


def test_model_without_weather_has_no_curve(store):
    assert diagnose(store, PLANTS[0], model="pvgm")["cloud_factor"].isnull().all()


@pytest.mark.parametrize(("plant", "message"), [([], "at least one"), ("nowhere", "not in the register")])
def test_diagnose_needs_a_known_plant(store, plant, message):
    with pytest.raises(fleetpv.InputError, match=message):
        diagnose(store, plant)


def test_run_with_the_papers_start_can_be_diagnosed(store):
    fleetpv.run(store, model=paper_model("n6"), at="2025-04-01T06:00")
    found = diagnose(store, PLANTS[0])
    assert (found.attrs["model"], found.sizes["time"]) == ("n6-paper", 31)


@pytest.mark.parametrize(("name", "variance"), [("n5", 0.01), ("n6", 0.01), ("l", 0.01 * 400)])
def test_papers_start_is_in_its_units(fleet, name, variance):
    plants = fleet.plants.assign(capacity_kw=920.0)
    model = paper_model(name, initial=[0.9, -1e-4, -3e-3, -0.5, -0.25], l0=0.01, r=400)
    unlearned = fleetpv.learn(plants, fleet.power * np.nan, fleet.weather, model=model).isel(plant=0)
    expected = {
        "n5": [0.9, -1e-4, -3e-3, -0.5, -0.25],
        "n6": [0.9, -1e-4, -3e-3, -0.5, -0.25, 5e-5],
        "l": [0.9, -0.45, -0.225, -1e-4, 1e-4, 2.5e-5, -2.5e-5, -6.25e-6, -3e-3, 1.5e-3, 7.5e-4],
    }
    np.testing.assert_allclose(unlearned["estimate"], expected[name], rtol=1e-6)
    np.testing.assert_allclose(unlearned["deviation"] ** 2, variance, rtol=1e-5)


@pytest.mark.parametrize("options", [{"name": "adaptive"}, {"name": "l", "initial": [1, 2]}, {"name": "l", "l0": 0}])
def test_bad_start_is_refused(options):
    with pytest.raises(fleetpv.InputError):
        paper_model(**options)
