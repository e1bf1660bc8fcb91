"""The report's main charts as Matplotlib figures.

A new figure is one that pyplot does not know of.
"""

from typing import Literal, get_args

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fleetpv.errors import InputError
from fleetpv.operations.backtesting import BacktestResult
from fleetpv.operations.review.overview import Overview
from fleetpv.reporting.error_charts import By, draw_calibration, draw_errors
from fleetpv.reporting.maps import draw_error_map, draw_status_map
from fleetpv.reporting.plant_charts import draw_cloud_factor, draw_parameter, main_parameters
from fleetpv.reporting.power_charts import draw_forecast, draw_recent
from fleetpv.reporting.style import new_figure
from fleetpv.schema import TOTAL
from fleetpv.store.access import Location


def plot_forecast(store: Location, *, area: str = TOTAL, model: str | None = None, ax: Axes | None = None) -> Figure:
    """The last stored forecast of an area, with its band.

    ``model`` is by default that of the store's last run. Without ``ax`` it draws on a new figure.
    """
    overview = Overview(store, model)
    areas = overview.forecast.areas()
    if area not in areas.indexes["area"]:
        raise InputError(f"area: the forecast has no area {area!r}. Give its whole path, as in the register.")
    figure, ax = _canvas(ax)
    draw_forecast(ax, areas.sel(area=area), overview.timeline)
    return figure


def plot_recent(store: Location, *, model: str | None = None, ax: Axes | None = None) -> Figure:
    """The total's day-ahead forecasts against the last seven days of readings.

    ``model`` is by default that of the store's last run. Without ``ax`` it draws on a new figure.
    """
    overview, (figure, ax) = Overview(store, model), _canvas(ax)
    draw_recent(ax, overview.recent, overview.timeline)
    return figure


def plot_errors(
    store: Location | BacktestResult, *, by: By = "day", model: str | None = None, ax: Axes | None = None
) -> Figure:
    """RMSE beside persistence by local ``day``, local ``hour`` or ``area``: of a backtest, or a store's last weeks.

    ``model`` is by default that of the store's last run. Without ``ax`` it draws on a new figure.
    """
    if by not in get_args(By):
        raise InputError(f"by: {by!r} is none of {', '.join(get_args(By))}.")
    scores, (figure, ax) = _scores(store, model), _canvas(ax)
    draw_errors(ax, scores, by)
    return figure


def plot_calibration(store: Location | BacktestResult, *, model: str | None = None, ax: Axes | None = None) -> Figure:
    """The share of readings at or under each quantile: of a backtest, or a store's last weeks.

    ``model`` is by default that of the store's last run. Without ``ax`` it draws on a new figure.
    """
    scores, (figure, ax) = _scores(store, model), _canvas(ax)
    draw_calibration(ax, scores)
    return figure


def plot_map(
    store: Location, *, by: Literal["error", "status"] = "error", model: str | None = None, ax: Axes | None = None
) -> Figure:
    """The plants by their recent ``error``, or by ``status``. A large fleet is summed up in cells.

    ``model`` is by default that of the store's last run. Without ``ax`` it draws on a new figure.
    """
    if by not in ("error", "status"):
        raise InputError(f"by: {by!r} is neither error nor status.")
    overview, (figure, ax) = Overview(store, model), _canvas(ax, 560, 560)
    if by == "error":
        draw_error_map(ax, overview.plants, overview.plant_errors())
    else:
        draw_status_map(ax, overview.plants, overview.troubled["plant"])
    return figure


def plot_plant(store: Location, plant: str, *, model: str | None = None) -> Figure:
    """A plant's cloud factor curve, and the paths of its main parameters, by default for the last run's model."""
    overview = Overview(store, model)
    learned = overview.diagnosis([plant]).sel(plant=plant)
    names = main_parameters(learned)
    rows = len(names) // 3 + 1
    figure = new_figure(1080, 230 * rows)
    draw_cloud_factor(figure.add_subplot(rows, 3, 1), learned)
    for position, name in enumerate(names, 2):
        draw_parameter(figure.add_subplot(rows, 3, position), learned, name, overview.timeline.zone)
    return figure


def refuse_model(model: str | None) -> None:
    if model is not None:
        raise InputError("model: a backtest is shown with all its models. Choose them in `backtest`.")


def _scores(store: Location | BacktestResult, model: str | None) -> BacktestResult:
    if not isinstance(store, BacktestResult):
        return Overview(store, model).track_record.scores
    refuse_model(model)
    return store


def _canvas(ax: Axes | None, width: int = 720, height: int = 360) -> tuple[Figure, Axes]:
    ax = ax or new_figure(width, height).add_subplot()
    return ax.figure.figure, ax
