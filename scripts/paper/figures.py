"""The paper's kinds of figure."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fleetpv.models.physical import RANGES, cloud_factor
from paper.experiment import PROPOSED, Experiment
from paper.simulation import TRUTH, Study

_COLOURS = {"n5": "C3", "n6": "C0", "l": "C2", "mlp1": "C9", "mlp2": "C8", "odnp": "C7", "pvgm": "C1", "ccd": "C4"}
_SHOWN = {
    0: "no noise, 15 min",
    1: "no noise, hourly",
    5: "noise on cloud cover",
    8: "noise on power",
    11: "noise on temperature",
    12: "noise on all three",
}
_DAYS_SHOWN = 66  # as many as the paper scores


def simulation_figures(study: Study) -> Iterator[tuple[str, Figure]]:
    yield "simulation_parameters", _simulated_paths(study)
    figure, axes = _grid("Simulation: daily RMSE of the day-ahead forecast", 4, 1, (12, 2.4), sharex=True, sharey=True)
    for ax, sid in zip(axes.flat, (5, 8, 11, 12), strict=True):
        _daily(ax, study.daily[sid], ["odnp", *PROPOSED], f"SID {sid}: {_SHOWN[sid]}")
    yield "simulation_daily_rmse", figure
    yield "simulation_errors", _errors_by_setup(study)
    series = study.series[12]
    partly = (series["cloud_cover"].resample("D").mean() - 0.5).abs().rolling(3).max()[20:]
    days = pd.date_range(end=partly.idxmin(), periods=3)
    yield "simulation_days", _example_days("Simulation, SID 12: three partly cloudy days", series, days, PROPOSED)


def experiment_figures(experiment: Experiment) -> Iterator[tuple[str, Figure]]:
    for name in ("n5", "n6"):
        yield f"parameters_{name}", _paths(name, experiment.histories[name])
    for horizon, daily in experiment.daily.items():
        groups = (("odnp", "pvgm", "ccd"), PROPOSED, ("n6", "mlp1", "l", "mlp2"))
        figure, axes = _grid(f"Daily RMSE, {horizon}, last days", 3, 1, (12, 2.8), sharex=True, sharey=True)
        for ax, names in zip(axes.flat, groups, strict=True):
            _daily(ax, daily[-_DAYS_SHOWN:], [name for name in names if name in daily], "")
        yield f"{horizon}_daily_rmse", figure
    lit = experiment.series[experiment.series["power_kw"] > 0]["cloud_cover"].resample("D").agg(["mean", "size"])
    cover = lit["mean"][lit["size"] >= 0.7 * lit["size"].max()]
    days = [(cover - wanted).abs().idxmin() for wanted in (0.0, 0.6, 1.0)]
    title = f"Day-ahead forecasts of{_plain(experiment.example)}: a clear, a cloudy and an overcast day"
    yield "days", _example_days(title, experiment.series, days, ("n6", "mlp1"))
    yield "cloud_factor", _cloud_factors(experiment.histories)


def _grid(title: str, rows: int, columns: int, panel: tuple[float, float], **shared: Any) -> tuple[Figure, Any]:
    figure = Figure((panel[0] * columns, panel[1] * rows + 0.5), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for ax in axes.flat:
        ax.grid(alpha=0.3)
        ax.set_axisbelow(True)
    return figure, axes


def _date_axis(ax: Axes) -> None:
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def _plain(text: object) -> str:
    """A user's name for something, which Matplotlib must neither typeset nor hide."""
    return " " + str(text).replace("$", r"\$")


def _simulated_paths(study: Study) -> Figure:
    title = "Simulation: N5's estimates after each day, and the true values (dashed)"
    figure, axes = _grid(title, len(_SHOWN), len(TRUTH), (3, 1.8), sharex=True)
    for row, (sid, label) in zip(axes, _SHOWN.items(), strict=True):
        row[0].set_ylabel(f"SID {sid}\n{label}")
        for ax, (name, truth) in zip(row, TRUTH.items(), strict=True):
            ax.plot(np.arange(len(study.paths[sid])) + 1, study.paths[sid][name])
            ax.axhline(truth, color="k", ls="--", lw=1)
            ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    for top, bottom, name in zip(axes[0], axes[-1], TRUTH, strict=True):
        top.set_title(name)
        bottom.set_xlabel("day")
    return figure


def _daily(ax: Axes, daily: pd.DataFrame, names: Sequence[str], title: str) -> None:
    ax.plot(daily["deviation"], "k-.", lw=0.8, label="deviation of power")
    for name in names:
        ax.plot(daily[name], "--" if name.startswith("mlp") else "-", color=_COLOURS[name], lw=1.1, label=name)
    ax.set(title=title, ylabel="kW")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    _date_axis(ax)


def _errors_by_setup(study: Study) -> Figure:
    figure, axes = _grid("Simulation: day-ahead errors by set-up, as means over the draws", 2, 2, (6, 3))
    labels = {"rmse_kw": "RMSE (kW)", "mape_pct": "MAPE (%)", "mbe_kw": "MBE (kW)", "r2": "1 - R²"}
    for ax, (measure, label) in zip(axes.flat, labels.items(), strict=True):
        values = study.scores[measure].unstack()
        values = 1 - values if measure == "r2" else values
        for shift, name in enumerate(PROPOSED, start=-1):
            ax.bar(values.index + 0.27 * shift, values[name], 0.27, color=_COLOURS[name], label=name)
        ax.set(ylabel=label, xticks=values.index, xlabel="SID (2-5 cloud cover, 6-8 power, 9-11 temperature, 12 all)")
    axes[0, 0].legend()
    return figure


def _example_days(title: str, series: pd.DataFrame, days: Sequence[pd.Timestamp], names: Sequence[str]) -> Figure:
    figure, axes = _grid(title, 1, len(days), (4, 3.6), sharey=True)
    for ax, day in zip(axes.flat, days, strict=True):
        own = series[series.index.normalize() == day]
        hour = (own.index - day + (own.index[1] - own.index[0]) / 2) / pd.Timedelta("1h")
        ax.plot(hour, own["power_kw"], "k", label="measured")
        for name in names:
            ax.plot(hour, own[name], color=_COLOURS[name], lw=1.2, label=name)
        ax.set(title=f"{day:%Y-%m-%d}", xlabel="local hour", xlim=(4, 21), xticks=range(6, 21, 3))
        right = ax.twinx()
        (cloud,) = right.plot(hour, own["cloud_cover"], ":", color="C7", label="cloud cover")
        right.set_ylim(-0.05, 1.05)
        right.tick_params(labelright=ax is axes[0, -1])
    right.set_ylabel("cloud cover")
    axes[0, 0].set_ylabel("kW")
    figure.legend(handles=[*axes[0, 0].lines, cloud], loc="outside lower center", ncols=len(names) + 2)
    return figure


def _paths(name: str, history: xr.Dataset) -> Figure:
    shown = [each for each in history["parameter"].values if each.startswith(("mu", "eta"))]
    title = f"{name}: estimates after each day, with one standard deviation; physical ranges in grey"
    figure, axes = _grid(title, 3, 3, (4.4, 2.6))
    gain = history["estimate"].isel(parameter=0, drop=True)
    history = history.where(gain != gain.shift(day=1))  # days that taught nothing are left blank
    for ax, parameter in zip(axes.flat, shown, strict=False):
        own = history.sel(parameter=parameter)
        for plant in history["plant"].values:
            estimate, deviation = (own[each].sel(plant=plant).values for each in ("estimate", "deviation"))
            (line,) = ax.plot(own["day"], estimate, lw=1.1, label=_plain(plant))
            ax.fill_between(
                own["day"], estimate - deviation, estimate + deviation, color=line.get_color(), alpha=0.2, lw=0
            )
        if parameter in RANGES:
            ax.axhspan(*RANGES[parameter], color="0.85", zorder=0)
        # The first estimates swing so widely that they would hide the rest.
        settled = [*np.nanpercentile(own["estimate"], [5, 95]), *RANGES.get(parameter, ())]
        margin = 0.3 * np.ptp(settled)
        ax.set(title=parameter, ylim=(min(settled) - margin, max(settled) + margin))
        ax.ticklabel_format(axis="y", scilimits=(-2, 3))
        _date_axis(ax)
    for ax in axes.flat[len(shown) :]:
        ax.remove()
    figure.legend(handles=list(axes[0, 0].lines), loc="outside lower center", ncols=4)
    return figure


def _cloud_factors(histories: dict[str, xr.Dataset]) -> Figure:
    plants, cover = histories["n5"]["plant"].values, np.linspace(0, 1, 101)
    columns = min(len(plants), 4)
    title = "Cloud factor C(N) from the last estimates; x marks its maximum"
    figure, axes = _grid(title, -(-len(plants) // columns), columns, (max(3.2, 7 / columns), 3.2), sharey=True)
    for ax, plant in zip(axes.flat, plants, strict=False):
        for name in PROPOSED:
            last = histories[name]["estimate"].sel(plant=plant)[-1].to_series()
            ax.plot(cover, cloud_factor(last["mu4"], last["mu5"], cover), color=_COLOURS[name], label=name)
            ax.plot(last["cloud_cover_at_max"], last["cloud_factor_max"], "x", color=_COLOURS[name])
        ax.set(title=_plain(plant), xlabel="cloud cover N")
    for ax in axes.flat[len(plants) :]:
        ax.remove()
    axes[0, 0].set_ylabel("C(N)")
    axes[0, 0].legend()
    return figure
