"""Issuing forecasts for one chunk of plants, with its share of the area sums and of the scores."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetpv.engine.area_bands import add_sizes
from fleetpv.engine.area_sums import AreaSums
from fleetpv.engine.forecasts import ChunkForecasts, Forecast, Issued, Tally
from fleetpv.engine.measures import ErrorSums, scorable
from fleetpv.engine.neighbours import borrow, is_young, size_class
from fleetpv.engine.schedule import Issues
from fleetpv.engine.service import Service
from fleetpv.engine.setup import Setup
from fleetpv.engine.strips import Chunk, Strip, as_slice
from fleetpv.engine.views import View
from fleetpv.kernels.channels import ENVELOPE
from fleetpv.kernels.correction import correct
from fleetpv.kernels.finishing import in_kw, settle
from fleetpv.kernels.screening import CEILING, DAYS_LEARNED, YIELD, chance_up, screen
from fleetpv.kernels.spread import quantiles
from fleetpv.models.base import Model, Scene
from fleetpv.records import Plants, Readings, State
from fleetpv.schema import BASES
from fleetpv.timeline import HOUR, Array

METER, NEIGHBOURS, PRIOR, CLIMATOLOGY = map(np.uint8, range(len(BASES)))
#: How much wider the band of a plant is that has only its neighbours to go by.
BORROWED_WIDTH = 0.3


@dataclass(frozen=True)
class Order:
    """The forecasts wanted from a trace that begins on ``first_day``. They are returned only if ``keep`` is set."""

    issues: Issues
    first_day: int
    setup: Setup
    keep: bool


def forecast_chunk(plants: Plants, readings: Readings, trace: State, pools: State, view: View, order: Order) -> Issued:
    forecaster = Forecaster(plants, view, order)
    for strip in forecaster.chunk.strips():
        own = {key: strip.take(array) for key, array in trace.items()}
        forecaster.forecast(strip, readings.part(strip.cut), own, pools)
    return forecaster.result


class Forecaster:
    """Fills ``result`` strip by strip: a new one, or a copy of one that lacks some strips."""

    def __init__(self, plants: Plants, view: View, order: Order, begun: Issued | None = None) -> None:
        self.plants, self.view, self.order, self.issues, self.setup = plants, view, order, order.issues, order.setup
        self.chunk, self.day = Chunk(plants, view, order.setup.needs_context), order.issues.day - order.first_day
        self.span, running = self.chunk.service.span[view.targets], self.chunk.service.capacity_kw > 0
        self._serves = running[self.span[self.issues.targets.start[:-1]]] | running[self.chunk.window_span]
        # Capacities change rarely and what a forecast rests on only between issues: such rows are summed once.
        window = self.issues.targets.window
        changes = np.concatenate([[True], (np.diff(window) != 0) | (np.diff(self.span) != 0)])
        self.runs = self.span[changes], window[changes], np.cumsum(changes) - 1
        self.result = begun or self._blank()

    def _blank(self) -> Issued:
        setup, view, chunk, names = self.setup, self.view, self.chunk, [model.name for model in self.setup.models]
        rows, count, size, forecasts = len(self.span), len(self.day), self.chunk.size, None
        if self.order.keep:
            power, bands = (rows, size), (len(setup.percents), rows, size)
            kept = {
                name: Forecast(
                    np.empty(power, np.float32), np.empty(bands, np.float32), np.empty((count, size), np.uint8)
                )
                for name in names
            }
            issued = np.take_along_axis(view.issued, chunk.cloud_from, axis=1)
            forecasts = ChunkForecasts(kept, chunk.service.capacity_kw.astype(np.float32)[self.span], issued)
        errors = {name: ErrorSums.empty(rows, size, setup.levels) for name in names if setup.pairs}
        has_weather = np.take_along_axis(view.cloud_grade, chunk.cloud_from, axis=1) > 0
        counts = {name: np.zeros((count, len(BASES)), np.int64) for name in names}
        return Issued(forecasts, AreaSums(chunk.areas), errors, Tally(counts, int((has_weather & self._serves).sum())))

    def forecast(self, strip: Strip, readings: Readings, trace: State, pools: State | None) -> None:
        """Forecast a strip from its own plants' readings and trace. ``pools`` are needed if any of them is young."""
        borrowed = None
        if pools is not None and is_young(trace):
            home, sizes = (strip.take(values) for values in self._pool_of)
            trace = {key: array.copy() for key, array in trace.items()}
            borrowed = borrow(trace, pools, home, sizes)[self.day]
        issues = _Issues(self, strip, trace, borrowed)
        issues.catch_up(readings)
        made = {model.name: issues.forecast(model) for model in self.setup.models}
        serves, result = self._serves[:, strip.cut], self.result
        for name, forecast in made.items():
            issue, plant = np.nonzero((forecast.basis[:, : serves.shape[1]] != METER) & serves)
            result.tally.by_basis[name][:, METER] += serves.sum(axis=1) - np.bincount(issue, minlength=len(serves))
            np.add.at(result.tally.by_basis[name], (issue, forecast.basis[issue, plant]), 1)
            if result.forecasts is not None:
                for whole, part in zip(result.forecasts.by_model[name], forecast, strict=True):
                    strip.give(whole, part)
        if result.errors:
            issues.score(readings, made, result.errors)

    @cached_property
    def _pool_of(self) -> list[Array]:
        """Each plant's area and size class at the start of the days from the trace's first."""
        timeline, plants, first = self.setup.timeline, self.plants, self.order.first_day
        service = Service.of(plants, timeline.start_of(timeline.day_starts(range(first, self.issues.day.max()))))
        return [values[service.row][service.span] for values in (plants.area, size_class(plants.capacity_kw))]


class _Issues:
    """The work on one strip. Arrays cover the view's rows until they are cropped to the targets."""

    def __init__(self, owner: Forecaster, strip: Strip, trace: State, borrowed: Array | None) -> None:
        self.strip, self.trace, self.borrowed, self.sums = strip, trace, borrowed, owner.result.sums
        self.view, self.issues, self.setup, self.day = owner.view, owner.issues, owner.setup, owner.day
        self.span, self.runs, self.hours = owner.span, owner.runs, owner.setup.timeline.step / HOUR
        self.health, self.envelope = trace["health"][as_slice(self.day)], strip.sky[ENVELOPE][self.view.targets]
        self.metered, every_span = self.health[:, DAYS_LEARNED] > 0, np.arange(len(strip.area))
        add_sizes(self.sums, "all", strip.capacity_kw, strip.area, every_span, repeat=self.span)
        self._add_capacity("unmetered", ~self.metered, add_sizes)
        if self.setup.percents:
            self.sums.add("limit", strip.limit_kw, strip.area, every_span, repeat=self.span)
            self._add("envelope", self.envelope, strip.capacity_kw)

    def catch_up(self, readings: Readings) -> None:
        """Take in what was measured on the day of issue, and with it each plant's ceiling and chance of running."""
        strip, windows, now = self.strip, self.view.windows, self.health
        if self.setup.looks_back:
            shown = windows.interval < self.setup.hidden_from
            ended = windows.interval < self.view.timeline.containing(self.issues.time)[windows.window]
            self.raw = self.unhidden = strip.reading(readings, windows.interval, shown & ended)
            if any(model.sees_future for model in self.setup.models):
                self.unhidden = strip.reading(readings, windows.interval, shown)
            self.good, verdict, after = np.empty_like(self.raw), np.empty(self.raw.shape, np.uint8), now.copy()
            screen(strip.sky, self.raw, strip.limit, windows.start, self.hours, now, after, verdict, self.good)
            now = after if self.issues.hour_ahead else now
        else:
            self.raw = self.good = self.unhidden = np.broadcast_to(np.float32(np.nan), self.envelope.shape)
        self.up, self.ceiling = chance_up(now, 0.3 if self.issues.hour_ahead else 2.0), now[:, CEILING].copy()
        if self.borrowed is not None:
            self.up *= self.trace["up"][self.day, 0]

    def forecast(self, model: Model) -> Forecast:
        strip, view, name, targets = self.strip, self.view, model.name, self.issues.targets
        reading = self.unhidden if model.sees_future else self.good if model.screened else self.raw
        scene = Scene(strip.sky, reading, strip.limit, view.windows.start, view.slot, view.timeline.step)
        up, ceiling = (self.up, self.ceiling) if model.assisted else (np.ones_like(self.up),) * 2
        expected, blind, lacking, width = self._per_unit(model, scene, ceiling)
        power = np.empty_like(expected)
        in_kw(expected, up, strip.capacity_kw, strip.limit_kw, self.span, targets.start, power)
        self._add(f"{name}.power", power)
        self._add_capacity(f"{name}.fallback", lacking, AreaSums.add)

        borrowed = self.borrowed if model.assisted else None
        bands = np.empty((len(self.setup.percents), *power.shape), np.float32)
        if len(bands):
            doubt = np.ones_like(power) if width is None else width
            if borrowed is not None:
                doubt = doubt * (1 + BORROWED_WIDTH * borrowed).astype(np.float32)[targets.window]
            clear = model.clear_output(scene, self.day, self.trace[f"{name}.parameters"])[view.targets]
            quantiles(
                *(expected, clear, blind, doubt, up, ceiling, strip.capacity_kw, strip.limit_kw, self.span),
                *(targets.start, self.day, self.trace[f"{name}.spread"], self.setup.levels, bands),
            )
            if width is not None:
                self._add(f"{name}.narrowing", 1 - width, strip.capacity_kw)
        unmetered = PRIOR if borrowed is None else np.where(borrowed > 0, NEIGHBOURS, PRIOR)
        basis = np.where(self.metered, METER, unmetered) if model.needs_weather else METER
        return Forecast(power, bands, np.where(lacking, CLIMATOLOGY, basis))

    def _per_unit(self, model: Model, scene: Scene, ceiling: Array) -> tuple[Array, Array, Array, Array | None]:
        """The targets' output if the plant is up, the rows and the issues that lacked weather, and the spread left."""
        strip, rows, name = self.strip, self.view.targets, model.name
        expected = model.predict(scene, self.day, self.trace[f"{name}.parameters"], self.trace.get(f"{name}.memory"))
        usual, limit = self.health[:, YIELD].copy(), np.minimum(strip.limit, ceiling, dtype=np.float32)
        blind, lacking, width = np.empty(expected.shape, np.uint8), np.empty(limit.shape, np.uint8), None
        if self.issues.hour_ahead and model.assisted:
            width = np.empty_like(expected)
            settle(expected, strip.sky[ENVELOPE], usual, limit, scene.start, blind, lacking)
            correct(expected, strip.sky[ENVELOPE], self.good, scene.start, self.hours, width)
            expected, blind, width = expected[rows], blind[rows], width[rows]
            settle(expected, self.envelope, usual, limit, self.issues.targets.start, np.empty_like(blind), lacking)
            return expected, blind, np.logical_or.reduceat(blind, self.issues.targets.start[:-1]), width
        expected, blind = expected[rows], blind[rows]
        settle(expected, self.envelope, usual, limit, self.issues.targets.start, blind, lacking)
        return expected, blind, lacking > 0, width

    def score(self, readings: Readings, made: dict[str, Forecast], errors: dict[str, ErrorSums]) -> None:
        """Compare with daylight readings that are possible and not curtailed; areas sum the same pairs."""
        strip = self.strip
        measured = strip.power_kw(readings, self.issues.targets.interval, self.issues.wanted)
        scorable(measured, self.envelope, strip.capacity_kw, self.span)
        self._add("scored.measured", measured)
        self._add("scored.capacity", None, strip.capacity_kw, measured)
        reference = made[self.setup.models[-1].name].power_kw
        for name, (power, bands, _) in made.items():
            # Most pairs are scored, so it is quicker to sum the others.
            self.sums.add_strip(f"unscored.{name}", strip.area, self.span, power, None, measured, known=False)
            paired = measured
            if self.setup.pairs == "positive":
                paired = np.where((measured > 0) & (power > 0), measured, np.float32(np.nan))
            errors[name].add(strip.cut, paired, power, reference, strip.capacity_kw, self.span, bands)

    def _add(self, name: str, values: Array | None, weight: Array | None = None, gate: Array | None = None) -> None:
        self.sums.add_strip(name, self.strip.area, self.span, values, weight, gate)

    def _add_capacity(self, name: str, chosen: Array, add: Callable[..., None]) -> None:
        """Add the capacity of the plants chosen in each issue."""
        span, window, repeat = self.runs
        add(self.sums, name, self.strip.capacity_kw[span] * chosen[window], self.strip.area, span, repeat=repeat)
