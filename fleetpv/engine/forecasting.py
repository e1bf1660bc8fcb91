"""Issuing forecasts for one chunk of plants, with its share of the area sums and of the scores."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fleetpv.engine.area_bands import add_sizes
from fleetpv.engine.area_sums import AreaSums
from fleetpv.engine.measures import ErrorSums, scorable
from fleetpv.engine.neighbours import borrow, size_class
from fleetpv.engine.schedule import Issues
from fleetpv.engine.service import Service
from fleetpv.engine.setup import Setup, quantile_name
from fleetpv.engine.strips import Chunk, Strip
from fleetpv.engine.views import View
from fleetpv.kernels.channels import ENVELOPE
from fleetpv.kernels.correction import correct
from fleetpv.kernels.finishing import in_kw, settle
from fleetpv.kernels.screening import CEILING, DAYS_LEARNED, YIELD, chance_up, screen
from fleetpv.kernels.spread import quantiles
from fleetpv.models.base import Model, Scene
from fleetpv.records import Plants, Readings, State
from fleetpv.schema import BASES
from fleetpv.timeline import HOUR, Array, as_datetime

METER, NEIGHBOURS, PRIOR, CLIMATOLOGY = range(len(BASES))
#: How much wider the band of a plant is that has only its neighbours to go by.
BORROWED_WIDTH = 0.3
_NAN = np.float32(np.nan)


class Forecast(NamedTuple):
    power_kw: Array  # (row, plant)
    quantiles: Array  # (level, row, plant)
    basis: Array  # (issue, plant), a position in BASES


@dataclass(frozen=True)
class ChunkForecasts:
    by_model: dict[str, Forecast]
    capacity_kw: Array  # (row, plant); 0 where the plant is not in service
    weather_issued: Array  # (issue, plant)


def plant_arrays(chunk: ChunkForecasts, model: str, setup: Setup) -> State:
    """One model's forecasts by column name: (row, plant), or (issue, plant) for the last two."""
    forecast = chunk.by_model[model]
    return {
        "power_kw": forecast.power_kw,
        **dict(zip(map(quantile_name, setup.percents), forecast.quantiles, strict=True)),
        "capacity_kw": chunk.capacity_kw,
        "basis": forecast.basis,
        "weather_issue_time": as_datetime(chunk.weather_issued).view(np.int64),
    }


@dataclass
class Tally:
    """How many forecasts, one plant and one issue each, were made on what."""

    by_basis: dict[str, Array] = field(default_factory=dict)  # per model, (issue, basis)
    with_weather: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        by_basis = {name: counts + self.by_basis.get(name, 0) for name, counts in other.by_basis.items()}
        return Tally(self.by_basis | by_basis, self.with_weather + other.with_weather)


@dataclass(frozen=True)
class Issued:
    forecasts: ChunkForecasts | None
    sums: AreaSums
    errors: dict[str, ErrorSums]
    tally: Tally


def forecast_chunk(
    plants: Plants,
    readings: Readings,
    trace: State,
    pools: State,
    view: View,
    issues: Issues,
    first_day: int,
    setup: Setup,
    keep: bool,
) -> Issued:
    """Make the forecasts from a trace that begins on ``first_day``. They are returned only if ``keep`` is set."""
    chunk, timeline, size = Chunk(plants, view), view.timeline, plants.size
    service, rows, count = chunk.service, len(issues.target_time), len(issues.time)
    days = range(first_day, first_day + len(trace["health"]) - 1)
    membership = Service.of(plants, timeline.start_of(timeline.day_starts(days)))
    home, sizes = (values[membership.row][membership.span] for values in (plants.area, size_class(plants.capacity_kw)))
    span = service.span[view.targets]
    running = service.capacity_kw > 0
    serves = running[span[issues.targets.start[:-1]]] | running[chunk.window_span]

    kept = {}
    if keep:
        for model in setup.models:
            bands = np.empty((len(setup.percents), rows, size), np.float32)
            kept[model.name] = Forecast(np.empty((rows, size), np.float32), bands, np.empty((count, size), np.uint8))
    errors = {model.name: ErrorSums.empty(rows, size, setup.levels) for model in setup.models} if setup.pairs else {}
    sums = AreaSums(chunk.areas)
    has_weather = np.take_along_axis(view.cloud_share, chunk.cloud_from, axis=1) > 0
    tally = Tally({m.name: np.zeros((count, len(BASES)), np.int64) for m in setup.models}, (has_weather & serves).sum())

    for strip in chunk.strips():
        own = {key: strip.take(array) for key, array in trace.items()}
        borrowed = borrow(own, pools, strip.take(home), strip.take(sizes))
        forecaster = _Forecaster(strip, view, issues, setup, own, issues.day - first_day, sums)
        forecaster.catch_up(readings)
        made = {model.name: forecaster.forecast(model, borrowed) for model in setup.models}
        for name, forecast in made.items():
            basis = np.where(serves[:, strip.cut], forecast.basis[:, : strip.cut.stop - strip.cut.start], len(BASES))
            tally.by_basis[name] += np.stack([(basis == kind).sum(axis=1) for kind in range(len(BASES))], axis=1)
            for whole, part in zip(kept.get(name, ()), forecast, strict=False):
                strip.give(whole, part)
        if errors:
            forecaster.score(readings, made, errors)

    issued = np.take_along_axis(view.issued, chunk.cloud_from, axis=1)
    forecasts = ChunkForecasts(kept, service.capacity_kw.astype(np.float32)[span], issued) if keep else None
    return Issued(forecasts, sums.finished(), errors, tally)


class _Forecaster:
    """The work on one strip. Arrays cover the view's rows until they are cropped to the targets."""

    def __init__(
        self, strip: Strip, view: View, issues: Issues, setup: Setup, trace: State, day: Array, sums: AreaSums
    ) -> None:
        self.strip, self.view, self.issues, self.setup, self.trace, self.day = strip, view, issues, setup, trace, day
        self.sums, self.hours, self.health = sums, view.timeline.step / HOUR, trace["health"][day]
        self.span, self.envelope = strip.span[view.targets], strip.sky[ENVELOPE][view.targets]
        self.capacity = strip.capacity_kw.astype(np.float32)[self.span]
        every_span = np.arange(len(strip.area))
        add_sizes(sums, "all", strip.capacity_kw, strip.area, every_span, repeat=self.span)
        self._add_capacity("metered", self.health[:, DAYS_LEARNED] > 0, add_sizes)
        if setup.percents:
            sums.add("limit", strip.limit_kw, strip.area, every_span, repeat=self.span)
            self._add("envelope", self.capacity * self.envelope)

    def catch_up(self, readings: Readings) -> None:
        """Take in what was measured on the day of issue, and with it each plant's ceiling and chance of running."""
        strip, windows, timeline = self.strip, self.view.windows, self.view.timeline
        self.up = chance_up(self.health, 1.0 if self.issues.hour_ahead else 2.0)
        self.ceiling = np.ascontiguousarray(self.health[:, CEILING])
        if not self.setup.looks_back:
            self.raw = self.good = self.unhidden = np.full(self.envelope.shape, _NAN)
            return
        shown = windows.interval < self.setup.hidden_from
        ended = windows.interval < timeline.containing(self.issues.time)[windows.window]
        self.raw = self.unhidden = strip.reading(readings, windows.interval, shown & ended)
        if any(model.sees_future for model in self.setup.models):
            self.unhidden = strip.reading(readings, windows.interval, shown)
        self.good, verdict, now = np.empty_like(self.raw), np.empty(self.raw.shape, np.uint8), self.health.copy()
        screen(strip.sky, self.raw, strip.limit, windows.start, self.hours, self.health, now, verdict, self.good)
        if self.issues.hour_ahead:
            self.up, self.ceiling = chance_up(now, 0.3), np.ascontiguousarray(now[:, CEILING])

    def _per_unit(self, model: Model, scene: Scene, ceiling: Array) -> tuple[Array, Array, Array | None]:
        """The targets' output if the plant is up, where it lacked weather, and the share of spread that is left."""
        strip, view, name = self.strip, self.view, model.name
        expected = model.predict(scene, self.day, self.trace[f"{name}.parameters"], self.trace.get(f"{name}.memory"))
        blind, usual = np.empty(expected.shape, np.uint8), np.ascontiguousarray(self.health[:, YIELD])
        envelope, limit, width = strip.sky[ENVELOPE], np.minimum(strip.limit, ceiling, dtype=np.float32), None
        settle(expected, envelope, usual, limit, scene.start, blind)
        if self.issues.hour_ahead and model.assisted:
            width = np.empty_like(expected)
            correct(expected, envelope, self.good, scene.start, self.hours, width)
            width = width[view.targets]
            settle(expected, envelope, usual, limit, scene.start, np.empty_like(blind))
        return expected[view.targets], blind[view.targets], width

    def forecast(self, model: Model, borrowed: Array) -> Forecast:
        strip, view, name, targets = self.strip, self.view, model.name, self.issues.targets
        reading = self.unhidden if model.sees_future else self.good if model.screened else self.raw
        scene = Scene(strip.sky, reading, strip.limit, view.windows.start, view.slot, view.timeline.step)
        ceiling = self.ceiling if model.assisted else np.ones_like(self.ceiling)
        expected, blind, width = self._per_unit(model, scene, ceiling)
        up = self.up * self.trace["up"][self.day, 0] if model.assisted else np.ones_like(self.up)
        power = np.empty_like(expected)
        in_kw(expected, up, strip.capacity_kw, strip.limit_kw, self.span, targets.start, power)
        bands = np.empty((len(self.setup.percents), *power.shape), np.float32)
        if len(bands):
            doubt = (1 + BORROWED_WIDTH * borrowed[self.day] * model.assisted).astype(np.float32)[targets.window]
            doubt = doubt if width is None else doubt * width
            clear = model.clear_output(scene, self.day, self.trace[f"{name}.parameters"])[view.targets]
            quantiles(
                *(expected, clear, blind, doubt, up, ceiling, strip.capacity_kw, strip.limit_kw, self.span),
                *(targets.start, self.day, self.trace[f"{name}.spread"], self.setup.levels, bands),
            )

        metered = self.health[:, DAYS_LEARNED] > 0 if model.needs_weather else np.ones(up.shape, bool)
        basis = np.where(metered, METER, np.where((borrowed[self.day] > 0) & model.assisted, NEIGHBOURS, PRIOR))
        basis = np.where(np.maximum.reduceat(blind, targets.start[:-1]) > 0, CLIMATOLOGY, basis).astype(np.uint8)
        self._add(f"{name}.power", power)
        self._add_capacity(f"{name}.fallback", basis == CLIMATOLOGY, AreaSums.add)
        if width is not None and len(bands):
            self._add(f"{name}.narrowing", self.capacity * (1 - width))
        return Forecast(power, bands, basis)

    def score(self, readings: Readings, made: dict[str, Forecast], errors: dict[str, ErrorSums]) -> None:
        """Compare with daylight readings that are possible and not curtailed; areas sum the same pairs."""
        measured = self.strip.power_kw(readings, self.issues.targets.interval, self.issues.wanted)
        counts = scorable(measured, self.envelope, self.capacity)
        measured = np.where(counts, measured, _NAN)
        self._add("scored.measured", measured)
        self._add("scored.capacity", self.capacity * counts)
        reference = made[self.setup.models[-1].name].power_kw
        for name, (power, bands, _) in made.items():
            self._add(f"scored.{name}", power * counts)
            paired = (
                measured if self.setup.pairs == "daylight" else np.where((measured > 0) & (power > 0), measured, _NAN)
            )
            errors[name].add(self.strip.cut, paired, power, reference, self.capacity, bands)

    def _add(self, name: str, values: Array) -> None:
        self.sums.add(name, values, self.strip.area, self.span)

    def _add_capacity(self, name: str, chosen: Array, add: Callable[..., None]) -> None:
        """Add the capacity of the plants chosen in each issue, once for every run of rows that are alike."""
        window = self.issues.targets.window
        changes = np.concatenate([[True], (np.diff(window) != 0) | (np.diff(self.span) != 0)])
        span = self.span[changes]
        values = self.strip.capacity_kw[span] * chosen[window[changes]]
        add(self.sums, name, values, self.strip.area, span, repeat=np.cumsum(changes) - 1)
