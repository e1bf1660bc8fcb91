"""Learning whole days, for one chunk of plants."""

from dataclasses import dataclass, replace

import numpy as np

from fleetpv.engine.area_bands import add_sizes
from fleetpv.engine.area_sums import AreaSums
from fleetpv.engine.neighbours import lend
from fleetpv.engine.setup import Setup, filled
from fleetpv.engine.strips import Chunk, Strip, starting_from
from fleetpv.engine.views import View
from fleetpv.kernels.channels import ENVELOPE
from fleetpv.kernels.finishing import in_kw, settle
from fleetpv.kernels.screening import CEILING, DAYS_DOWN, YIELD, chance_up, screen
from fleetpv.kernels.spread import learn_spread
from fleetpv.kernels.verdicts import true_readings
from fleetpv.models.base import Model, Scene
from fleetpv.records import Plants, Readings, State
from fleetpv.timeline import HOUR, Array


@dataclass(frozen=True)
class Learned:
    state: State
    #: What forecasts need of the state at the start of each day and after the last, (day, field, plant).
    trace: State
    #: Each model's ``estimate`` and ``deviation`` after each day in reported units, (day, parameter, plant).
    history: State
    sums: AreaSums


def learn_chunk(
    plants: Plants, readings: Readings, state: State | None, view: View, setup: Setup, trace: bool, history: bool
) -> Learned:
    """Take a chunk's state through the view's days. ``trace`` and ``history`` say what to keep on the way."""
    learner = Learner(plants, state, view, setup, history=history)
    for strip in learner.chunk.strips():
        passed = learner.learn(strip, readings.part(strip.cut))
        if trace:
            learner.keep(strip, passed, learner.result.trace)
    return learner.result


class Learner:
    """Fills ``result`` strip by strip."""

    def __init__(self, plants: Plants, state: State | None, view: View, setup: Setup, *, history: bool) -> None:
        self.chunk, self.setup, self.history = Chunk(plants, view, setup.needs_context), setup, history
        self.result = Learned({}, {}, {}, AreaSums(self.chunk.areas))
        self._before, self._traced = filled(setup.plant_start(), state, plants.size), setup.for_forecasts()

    def learn(self, strip: Strip, readings: Readings) -> State:
        """Take a strip through the days, given its own plants' readings, and return its trace."""
        state = {key: strip.take(array) for key, array in self._before.items()}
        days = _Days(strip, self.chunk, self.setup, state, self.result.sums)
        days.screen(readings)
        for model in self.setup.models:
            days.learn(model, self.history)
        lend(self.result.sums, days.trace, strip.capacity_kw, strip.area, self.chunk.window_span, self.setup)
        self.keep(strip, days.state, self.result.state)
        self.keep(strip, days.history, self.result.history)
        return {key: days.trace[key] for key in self._traced}

    def keep(self, strip: Strip, made: State, whole: State) -> None:
        for key, array in made.items():
            if key not in whole:
                whole[key] = np.empty((*array.shape[:-1], self.chunk.size), array.dtype)
            strip.give(whole[key], array)


class _Days:
    """The work on one strip."""

    def __init__(self, strip: Strip, chunk: Chunk, setup: Setup, state: State, sums: AreaSums) -> None:
        self.strip, self.view, self.setup, self.state, self.sums = strip, chunk.view, setup, state, sums
        self.start, self.hours, self.day_span = self.view.windows.start, setup.timeline.step / HOUR, chunk.window_span
        self.trace: State = {}
        self.history: State = {}

    def screen(self, readings: Readings) -> None:
        strip, intervals = self.strip, self.view.windows.interval
        self.raw = strip.reading(readings, intervals, intervals < self.setup.hidden_from)
        self.good, verdict = np.empty_like(self.raw), np.empty(self.raw.shape, np.uint8)
        health = starting_from(self.state["health"], len(self.start) - 1)
        screen(strip.sky, self.raw, strip.limit, self.start, self.hours, health[:-1], health[1:], verdict, self.good)
        self.trace["health"], self.state["health"] = health, health[-1]
        if self.setup.spread:
            self.true, self.while_up = np.empty_like(self.raw), np.empty_like(self.raw)
            down, reports = np.ascontiguousarray(health[:-1, DAYS_DOWN]), np.empty(strip.limit.shape, np.uint8)
            true_readings(self.raw, verdict, strip.sky[ENVELOPE], down, self.start, self.true, self.while_up, reports)
            for name, values in {"capacity": None, "measured": self.true, "envelope": strip.sky[ENVELOPE]}.items():
                self.sums.add_strip(name, strip.area, strip.span, values, strip.capacity_kw, self.true)
            add_sizes(self.sums, "reporting", strip.capacity_kw[self.day_span] * reports, strip.area, self.day_span)

    def learn(self, model: Model, history: bool) -> None:
        strip, name, step = self.strip, model.name, self.view.timeline.step
        reading = self.good if model.screened else self.raw
        scene = Scene(strip.sky, reading, strip.limit, self.start, self.view.slot, step, hindcast=self.setup.spread)
        if model.assisted:
            scene = replace(scene, limit=np.minimum(strip.limit, self.trace["health"][:-1, CEILING], dtype=np.float32))
        keep = model.forecasts_from_memory(self.setup.hour_ahead)
        parameters, memory = self.state[f"{name}.parameters"], self.state[f"{name}.memory"]
        trace = model.learn(scene, parameters, memory, keep_memory=keep, variance=history)
        self.trace[f"{name}.parameters"] = trace.parameters
        self.state[f"{name}.parameters"] = trace.parameters[-1].astype(np.float64, copy=False)
        if trace.memory is not None:
            self.trace[f"{name}.memory"] = trace.memory
        if history:
            size = strip.capacity_kw[self.day_span][:, None]
            scale, per_kw = np.array([(p.scale, p.per_kw) for p in model.describe(step)]).T[:, :, None]
            factor = np.where(size > 0, scale * np.where(per_kw, size, 1.0), np.nan).astype(np.float32)
            deviation = np.nan if trace.variance is None else np.sqrt(trace.variance, dtype=np.float32)
            self.history[f"{name}.estimate"] = np.multiply(trace.parameters[1:], factor, dtype=np.float32)
            self.history[f"{name}.deviation"] = deviation * factor
        if self.setup.spread:
            clear = model.clear_output(scene, np.arange(len(self.start) - 1), trace.parameters)
            self._track_errors(model, trace.hindcast, clear, scene.limit)

    def _track_errors(self, model: Model, hindcast: Array, clear: Array, limit: Array) -> None:
        """A plant's own errors count until it is known to be down; its area's count throughout."""
        strip, key, health = self.strip, f"{model.name}.spread", self.trace["health"][:-1]
        blind, lacking = np.empty(hindcast.shape, np.uint8), np.empty(limit.shape, np.uint8)
        settle(hindcast, strip.sky[ENVELOPE], np.ascontiguousarray(health[:, YIELD]), limit, self.start, blind, lacking)
        path = starting_from(self.state[key], len(health))
        learn_spread(hindcast, clear, blind, self.while_up, self.start, self.hours, path)
        self.trace[key], self.state[key] = path, path[-1]
        up = chance_up(health, 1.0) if model.assisted else np.ones(limit.shape)
        in_kw(hindcast, up, strip.capacity_kw, strip.limit_kw, strip.span, self.start, hindcast)
        self.sums.add_strip(f"{model.name}.hindcast", strip.area, strip.span, hindcast, None, self.true)
        unseeing = blind.astype(np.float32)
        self.sums.add_strip(f"{model.name}.blind", strip.area, strip.span, unseeing, strip.capacity_kw, self.true)
