"""The paper's experiment, on the plants of any store."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from fleetpv import InputError
from fleetpv.models import MODELS
from fleetpv.models.base import Model
from fleetpv.models.mlp import MLP1, MLP2
from fleetpv.models.physical import derived
from fleetpv.models.published import paper_model
from paper.replay import HORIZONS, Replay

PROPOSED = ("n5", "n6", "l")
UNSCORED_DAYS, FROZEN_DAYS = 24, 14


@dataclass(frozen=True)
class Experiment:
    #: The measures by horizon, model and start. Only the networks have more than one start.
    scores: pd.DataFrame
    #: The same for the forecasts issued in the last two weeks, also by ``parameters``: online or frozen.
    last_weeks: pd.DataFrame
    #: By model and start.
    cpu_seconds: pd.Series
    #: For N5, N6 and L: ``estimate`` and ``deviation`` by day, parameter and plant scored, with derived quantities.
    histories: dict[str, xr.Dataset]
    #: For each horizon, RMSE by day and model. Here and below a network stands for its first start.
    daily: dict[str, pd.DataFrame]
    #: The readings, cloud cover and day-ahead forecasts of ``example``, the plant with the most samples.
    series: pd.DataFrame
    example: str


def contestants(starts: int) -> Iterator[tuple[str, int, Model]]:
    """The paper's eight models, then its own three with fleetpv's prior. All learn from every reading, unaided."""
    plain = {name: replace(model, screened=False, assisted=False) for name, model in MODELS.items()}
    yield from ((name, 0, paper_model(name)) for name in PROPOSED)
    for network in (MLP1, MLP2):
        yield from ((network.name, seed, replace(network, screened=False, seed=seed)) for seed in range(starts))
    yield from ((name, 0, plain[name]) for name in ("odnp", "pvgm", "ccd"))
    yield from ((f"{name} scaled", 0, plain[name]) for name in PROPOSED)


def run_experiment(replay: Replay, starts: int, say: Callable[[str], None]) -> Experiment:
    days = replay.days
    if len(days) < UNSCORED_DAYS + FROZEN_DAYS:
        raise InputError(f"The experiment needs {UNSCORED_DAYS + FROZEN_DAYS} days of readings, but has {len(days)}.")
    early, late = days[:-FROZEN_DAYS], days[-FROZEN_DAYS:]
    samples = (replay.measured["power_kw"] > 0).sum("time")
    example = str(samples.idxmax().item())
    scores, last_weeks, seconds, histories = {}, {}, {}, {}
    forecasts: dict[str, dict[str, xr.DataArray]] = {horizon: {} for horizon in HORIZONS}
    for name, start, model in contestants(starts):
        horizons = HORIZONS[:1] if name == "odnp" else HORIZONS
        if start == 0:
            say(f"Running {name}")
            replay.run(model, late, horizons=horizons)  # so that compiling is not timed
        before = replay.run(model, early, horizons=horizons)
        online, frozen = (replay.run(model, late, before, horizons=horizons, frozen=each) for each in (False, True))
        seconds[name, start] = before.cpu_seconds + online.cpu_seconds
        for horizon in horizons:
            whole = xr.concat([before.forecasts[horizon], online.forecasts[horizon]], "time")
            forecasts[horizon].setdefault(name, whole)
            scores[horizon, name, start] = replay.score(whole).to_pandas()
            for kind, stretch in (("online", online), ("frozen", frozen)):
                last_weeks[horizon, name, start, kind] = replay.score(stretch.forecasts[horizon]).to_pandas()
        if name.split()[0] in PROPOSED:
            histories[name] = _with_derived(xr.concat([before.history, online.history], "day")).sel(plant=samples > 0)
    return Experiment(
        pd.DataFrame(scores).T.rename_axis(["horizon", "model", "start"]),
        pd.DataFrame(last_weeks).T.rename_axis(["horizon", "model", "start", "parameters"]),
        pd.Series(seconds).rename_axis(["model", "start"]),
        histories,
        {horizon: replay.daily_rmse(xr.Dataset(each)) for horizon, each in forecasts.items()},
        replay.series(xr.Dataset(forecasts["day-ahead"]), example),
        example,
    )


def _with_derived(history: xr.Dataset) -> xr.Dataset:
    more = derived({name: history["estimate"].sel(parameter=name).values for name in history["parameter"].values})
    rows = xr.Dataset({name: (("day", "plant"), values) for name, values in more.items()}).to_dataarray("parameter")
    history = history.reindex(parameter=[*history["parameter"].values, *more])
    history["estimate"].loc[{"parameter": list(more)}] = rows
    return history
