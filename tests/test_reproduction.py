"""The paper's simulation study and experiment, as scripts/reproduce_paper.py runs them."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import backtested

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))

import reproduce_paper
from paper.replay import HORIZONS, Replay
from paper.simulation import observe, run_study, true_year

from fleetpv.models import MODELS


@pytest.fixture(scope="module")
def study():
    return run_study(sids=(0, 2, 5, 8, 11), draws=2)


def test_n5_recovers_the_true_parameters_without_noise(study):
    np.testing.assert_allclose(study.paths[0].iloc[-1], [0.92, -1.237e-4, -2.99e-3, -0.3, -0.25], rtol=0.03)
    assert study.daily[0].index[0] == pd.Timestamp("2025-01-18")


@pytest.mark.parametrize("model", ["n5", "n6", "l"])
def test_noise_on_cloud_cover_hurts_most(study, model):
    rmse = study.scores["rmse_kw"].xs(model, level="model")
    assert rmse[5] > 1.5 * rmse[8]
    assert rmse[8] > rmse[11] > rmse[2]


def test_noise_has_the_papers_size():
    truth = true_year(60)
    noise = observe(truth, 12, 0) - observe(truth, 1, 0)
    lit = truth["power_kw"].resample("h").min() > 0
    # The mean of four samples has half their deviation, which is a third of the table's figure.
    np.testing.assert_allclose(noise[lit].std(), np.array([0.3, 50, 3]) / 6, rtol=0.1)
    assert not observe(truth, 12, 0).equals(observe(truth, 12, 1))


@pytest.mark.parametrize("name", ["n6", "pvgm", "mlp1"])
def test_experiment_forecasts_as_a_backtest_does(store, name):
    model = replace(MODELS[name], screened=False, assisted=False)
    replay = Replay(store, "observed", 24, ["P0000009", "P0000004"])
    early = replay.run(model, replay.days[:26], horizons=HORIZONS)
    online, frozen = (replay.run(model, replay.days[26:], early, horizons=HORIZONS, frozen=f) for f in (False, True))
    for horizon, clock in zip(HORIZONS, ("06:00", "07:15"), strict=True):
        table = backtested(store, model=model, horizon=horizon, weather="observed", start="2025-03-29")
        table = table[table["issue_time"].dt.tz_convert("Europe/Rome").dt.strftime("%H:%M") == clock]
        expected = table.pivot(index="time", columns="plant", values="power_kw").tz_convert(None)[replay.plants]
        np.testing.assert_array_equal(online.forecasts[horizon].sel(time=expected.index), expected)
    first = early.history["estimate"][-1, 0]
    assert (frozen.history["estimate"][:, 0] == first).all()
    assert (online.history["estimate"][-1, 0] != first).all()


def run_script(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["reproduce_paper.py", *map(str, arguments)])
    reproduce_paper.main()


def test_script_writes_every_table_and_figure(store, tmp_path, monkeypatch):
    run_script(monkeypatch, store, "--quick", "--plant", "P0000000", "--out", tmp_path / "out")
    assert len(list((tmp_path / "out").glob("*.png"))) == 10
    scores = pd.read_csv(tmp_path / "out/day-ahead_scores.csv", index_col="model")
    assert scores.index[:8].tolist() == ["n5", "n6", "l", "mlp1", "mlp2", "odnp", "pvgm", "ccd"]
    assert scores.notna().all(axis=None)
    assert scores["rmse_kw"]["l"] < scores["rmse_kw"]["odnp"]
    assert pd.read_csv(tmp_path / "out/simulation_rmse.csv")["sid"].tolist() == list(range(13))


def test_script_refuses_an_unknown_plant(store, tmp_path, monkeypatch, capsys):
    with pytest.raises(SystemExit, match="2"):
        run_script(monkeypatch, store, "--plant", "nowhere", "--out", tmp_path / "out")
    assert "'nowhere' is not in the register" in capsys.readouterr().err
