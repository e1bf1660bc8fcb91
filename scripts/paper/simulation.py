"""The paper's simulation study: one plant that follows the model exactly, seen through thirteen kinds of noise."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib
import xarray as xr

import fleetpv
from fleetpv.models import MODELS
from fleetpv.models.published import paper_model
from fleetpv.simulation.fields import correlated
from paper.replay import Replay

TRUTH = {"mu1": 0.92, "mu2": -1.237e-4, "mu3": -2.99e-3, "mu4": -0.3, "mu5": -0.25}
#: The paper gives the size and the orientation. The place is Cagliari, on standard time all year.
PLANT = {"latitude": 39.2, "longitude": 9.1, "capacity_kw": 920.0, "tilt": 27.0, "azimuth": 180.0}
ZONE = "Etc/GMT-1"
UNSCORED_DAYS = 17


class Noise(NamedTuple):
    """Three standard deviations of each noise, as in the paper's tables."""

    cloud_cover: float = 0.0
    power_kw: float = 0.0
    temperature: float = 0.0
    tenths: bool = True
    step: str = "1h"


SETUPS = (
    Noise(tenths=False, step="15min"),
    Noise(tenths=False),
    *(Noise(cloud_cover=size) for size in (0.0, 0.1, 0.5, 1.0)),
    *(Noise(power_kw=size) for size in (10, 50, 100)),
    *(Noise(temperature=size) for size in (1, 3, 5)),
    Noise(0.3, 50, 3),
)


@dataclass(frozen=True)
class Study:
    #: The measures by set-up and model, as means over the draws.
    scores: pd.DataFrame
    #: These three are of each set-up's first draw: N5's estimates by day and parameter; each model's RMSE by day,
    #: beside the deviation of the power; the readings, the cloud cover and each model's forecast by local time.
    paths: dict[int, pd.DataFrame]
    daily: dict[int, pd.DataFrame]
    series: dict[int, pd.DataFrame]


def true_year(days: int) -> pd.DataFrame:
    """Weather and power without noise, by quarter hours from 1 January. It shares no code with the models."""
    time = pd.date_range("2025-01-01", periods=96 * days, freq="15min", tz=ZONE)
    middle, rng = time + pd.Timedelta("7.5min"), np.random.default_rng(0)
    sun = pvlib.solarposition.get_solarposition(middle, PLANT["latitude"], PLANT["longitude"])
    height = np.sin(np.radians(sun["elevation"].to_numpy()))
    facing = pvlib.irradiance.aoi_projection(PLANT["tilt"], PLANT["azimuth"], sun["zenith"], sun["azimuth"]).to_numpy()
    clear = np.where(height > 0, 1353 * 0.7 ** (np.maximum(height, 1e-9) ** -0.678), 0) * np.maximum(facing, 0)

    fronts, showers, warmth = (
        correlated(rng, np.zeros((1, 2)), len(time), 1, 4 * hours)[:, 0] for hours in (24, 2, 60)
    )
    day = np.arange(len(time)) / 96
    winter = np.cos(2 * np.pi * (day - 20) / 365)
    cloud = np.clip(0.42 + 0.15 * winter + 0.32 * fronts + 0.16 * showers, 0, 1)
    temperature = 17 - 8 * winter + (5 - 3 * cloud) * np.cos(2 * np.pi * (day - 15 / 24)) + 2 * warmth

    mu1, mu2, mu3, mu4, mu5 = TRUTH.values()
    irradiance = (1 + mu4 * cloud + mu5 * cloud**2) * clear
    # In whole watts, or the vanishing power at sunrise would swamp every relative error.
    power = ((mu1 + mu2 * irradiance + mu3 * temperature) * irradiance).round(3)
    return pd.DataFrame({"cloud_cover": cloud, "power_kw": power, "temperature": temperature}, time.tz_convert(None))


def observe(truth: pd.DataFrame, sid: int, draw: int) -> pd.DataFrame:
    """What one set-up's meter and weather service report."""
    noise = SETUPS[sid]
    shocks = np.random.default_rng([sid, draw]).standard_normal(truth.shape) * np.array(noise[:3]) / 3
    seen = truth + shocks
    seen["power_kw"] = seen["power_kw"].where(truth["power_kw"] > 0, 0.0)
    if noise.tenths:
        seen["cloud_cover"] = seen["cloud_cover"].clip(0, 1).round(1)
    return seen.resample(noise.step).mean()


def run_study(sids: Sequence[int] = range(len(SETUPS)), draws: int = 10, days: int = 365) -> Study:
    """Each draw of each set-up is a plant with a station of its own. A store has one step, so each step is a fleet."""
    truth, parts = true_year(days), []
    for step in sorted({SETUPS[sid].step for sid in sids}):
        own = [sid for sid in sids if SETUPS[sid].step == step]
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder, "store")
            _ingest(store, {_name(sid, n): observe(truth, sid, n) for sid in own for n in range(draws)}, step)
            parts.append(_study_fleet(Replay(store, "observed", UNSCORED_DAYS), own))
    merged = (
        {sid: table for part in parts for sid, table in getattr(part, name).items()}
        for name in ("paths", "daily", "series")
    )
    return Study(pd.concat(part.scores for part in parts), *merged)


def _name(sid: int, draw: int) -> str:
    return f"{sid:02}-{draw:02}"


def _ingest(store: Path, seen: dict[str, pd.DataFrame], step: str) -> None:
    rows = pd.concat(seen, names=["plant", "time"]).reset_index()
    rows["time"] = rows["time"].dt.tz_localize("UTC")
    # Weather is read as instants: one in the middle of an interval is taken as it stands.
    weather = rows.drop(columns=["plant", "power_kw"]).assign(
        station=rows["plant"], time=rows["time"] + pd.Timedelta(step) / 2
    )
    plants = pd.DataFrame({"plant": list(seen), "station": list(seen), **PLANT})
    fleetpv.ingest(store, plants=plants, power=rows[["time", "plant", "power_kw"]], weather=weather, timezone=ZONE)


def _study_fleet(replay: Replay, sids: list[int]) -> Study:
    start = [0.75 * value for value in TRUTH.values()]
    models = {name: paper_model(name, initial=start, l0=0.01) for name in ("n5", "n6", "l")} | {"odnp": MODELS["odnp"]}
    runs = {name: replay.run(model, replay.days, horizons=["day-ahead"]) for name, model in models.items()}
    forecasts = xr.Dataset({name: run.forecasts["day-ahead"] for name, run in runs.items()})
    by_plant = {name: replay.score(forecasts[name], "plant").to_dataframe() for name in models}
    scores = pd.concat(
        {name: table.groupby(lambda plant: int(plant[:2])).mean() for name, table in by_plant.items()},
        names=["model", "sid"],
    )
    study = Study(scores.swaplevel().loc[sids], {}, {}, {})
    for sid in sids:
        plant = _name(sid, 0)
        study.paths[sid] = runs["n5"].history["estimate"].sel(plant=plant).to_pandas()
        study.daily[sid] = replay.daily_rmse(forecasts.sel(plant=[plant]))
        study.series[sid] = replay.series(forecasts, plant)
    return study
