"""The sun and each station's weather over some windows, as they could be known at the time."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from fleetpv.engine.schedule import DAY_AHEAD_HOUR, Issues, Windows
from fleetpv.engine.sun import SUB_STEP, sun_during
from fleetpv.errors import InputError
from fleetpv.kernels.channels import W_GHI, WEATHER_CHANNELS
from fleetpv.kernels.context import with_context
from fleetpv.kernels.resampling import resample
from fleetpv.records import CONTEXT, FORECAST_GAP, OBSERVED_GAP, Reports, Stations, Weather
from fleetpv.timeline import ALWAYS, HOUR, NEVER, Array, Timeline

WeatherKind = Literal["as-issued", "observed", "latest"]

#: The share of a window's targets that a station must have weather for, lest a farther one be preferred.
WELL_COVERED = 0.75
_CLOUD, _TEMPERATURE, _GHI = range(3)


def check_weather_kind(kind: str) -> None:
    if kind not in get_args(WeatherKind):
        raise InputError(f"--weather: {kind!r} is none of {', '.join(get_args(WeatherKind))}.")


@dataclass(frozen=True)
class View:
    """What all chunks of plants share. After the real stations comes one that never has weather."""

    timeline: Timeline
    windows: Windows
    #: The rows that are forecast, where the windows also look back; else all of them.
    targets: Array | slice
    slot: Array
    sun: Array  # (row, sub-step, 3)
    sun_around: Array | None  # the same over five hours, if there is any ghi
    weather: Array  # (channel, row, station)
    #: (window, station): a grade for the targets' cloud cover or ghi. 0 is none and 1 is some. Higher grades cover
    #: them well, and the higher the fewer stand-ins they need for the kind of weather that was asked for.
    cloud_grade: Array
    temperature_grade: Array
    issued: Array  # (window, station): the newest report of cloud cover or ghi used, or ALWAYS
    stations: Stations
    max_station_km: float


class _Source(NamedTuple):
    reports: Reports
    gap: int
    cutoff: Array
    by_stamp: bool = False


def learning_view(weather: Weather, timeline: Timeline, days: range, kind: WeatherKind) -> View:
    """Each day's weather for learning: the kind that forecasts will be fed, else the best that there is.

    Nothing issued after a day's end counts, so what a day teaches never changes with later weather.
    """
    windows = Windows.of_days(timeline, days)
    by_end = timeline.start_of(windows.end) - 1
    sources = [_Source(weather.observed, OBSERVED_GAP, by_end)]
    if kind != "observed":
        sources.insert(0, _Source(weather.forecast, FORECAST_GAP, by_end, by_stamp=True))
    if kind == "as-issued":
        eve = np.array([timeline.clock(day - 1, DAY_AHEAD_HOUR) for day in days], np.int64)
        sources.insert(0, _Source(weather.forecast, FORECAST_GAP, eve))
    return _view(weather, timeline, windows, windows, sources)


def issue_view(weather: Weather, issues: Issues, kind: WeatherKind, look_back: bool) -> View:
    """The weather that each forecast is made from."""
    unlimited = np.full_like(issues.time, NEVER)
    sources = {
        "as-issued": [_Source(weather.forecast, FORECAST_GAP, issues.time)],
        "observed": [_Source(weather.observed, OBSERVED_GAP, unlimited)],
        "latest": [_Source(weather.forecast, FORECAST_GAP, unlimited, by_stamp=True)],
    }[kind]
    if kind == "as-issued" and issues.hour_ahead:  # for the hours looked back on, where no forecast covered them
        sources.append(_Source(weather.observed, OBSERVED_GAP, issues.time))
    return _view(
        weather, issues.timeline, issues.looking_back() if look_back else issues.targets, issues.targets, sources
    )


def clear_view(timeline: Timeline, windows: Windows, stations: list[str]) -> View:
    """The sun alone."""
    return _view(Weather.none(stations), timeline, windows, windows, [])


def _view(weather: Weather, timeline: Timeline, windows: Windows, targets: Windows, sources: list[_Source]) -> View:
    step = timeline.step
    wide = Windows(windows.first - CONTEXT // step, windows.end + CONTEXT // step)
    means, grades, issued = _resampled(sources, len(weather.stations.names) + 1, timeline, wide, targets)
    channels = np.empty((WEATHER_CHANNELS, windows.start[-1], means.shape[1]), np.float32)
    with_context(means, wide.start, windows.start, HOUR // step, channels)

    rows = slice(None) if windows is targets else np.flatnonzero(windows.interval >= targets.first[windows.window])
    starts = timeline.start_of(windows.interval)
    has_ghi = not np.isnan(channels[W_GHI]).all()
    return View(
        timeline=timeline,
        windows=windows,
        targets=rows,
        slot=timeline.slots(windows.interval),
        sun=sun_during(starts, step, -(-step // SUB_STEP)),
        sun_around=sun_during(starts - 2 * HOUR, 4 * HOUR + step, 6) if has_ghi else None,
        weather=channels,
        cloud_grade=grades[_CLOUD].T,
        temperature_grade=grades[_TEMPERATURE].T,
        issued=issued.T,
        stations=weather.stations,
        max_station_km=weather.max_station_km,
    )


def _resampled(
    sources: list[_Source], count: int, timeline: Timeline, wide: Windows, targets: Windows
) -> tuple[Array, Array, Array]:
    """Means, grades and newest issues by station. Each source fills what those before it left open."""
    means = np.full((3, count, wide.start[-1]), np.nan, np.float32)
    issued = np.full((count, len(wide.first)), ALWAYS, np.int64)
    grades = np.zeros((2, *issued.shape), np.uint8)
    share, begin = np.zeros(grades.shape), timeline.start_of(wide.first)
    for reports, gap, cutoff, by_stamp in sources:
        if len(reports.time):
            offsets = np.searchsorted(reports.station, np.arange(count + 1, dtype=reports.station.dtype))
            columns, found = (reports.time, reports.issue_time, reports.values), np.full_like(issued, ALWAYS)
            # Measured ghi beside forecast cloud, or the reverse, would teach a model to rely on what it will lack.
            no_ghi, no_cloud = np.isnan(means[_GHI]), np.isnan(means[_CLOUD])
            resample(offsets, *columns, begin, wide.start, cutoff, by_stamp, timeline.step, gap, means, found)
            means[_GHI][no_ghi & ~no_cloud] = means[_CLOUD][no_cloud & ~no_ghi] = np.nan
            issued = np.where(issued == ALWAYS, found, issued)
            share = _share(np.stack([np.fmax(means[_CLOUD], means[_GHI]), means[_TEMPERATURE]]), wide, targets)
        grades += share >= WELL_COVERED
    return means, grades + (share > 0), issued


def _share(means: Array, wide: Windows, targets: Windows) -> Array:
    """The share of each window's targets that have a value."""
    running = np.zeros((*means.shape[:-1], means.shape[-1] + 1), np.int32)
    np.cumsum(~np.isnan(means), axis=-1, out=running[..., 1:])
    first, length = wide.start[:-1] + targets.first - wide.first, targets.end - targets.first
    return np.asarray((running[..., first + length] - running[..., first]) / np.maximum(length, 1))
