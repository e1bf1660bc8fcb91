"""Learning whole days, for one chunk of plants."""

from dataclasses import dataclass

import numpy as np

from fleetpv.engine.area_bands import add_sizes
from fleetpv.engine.area_sums import AreaSums
from fleetpv.engine.neighbours import lend
from fleetpv.engine.setup import Setup, filled
from fleetpv.engine.strips import Chunk, Strip, starting_from
from fleetpv.engine.views import View
from fleetpv.kernels import channels as c
from fleetpv.kernels.finishing import in_kw, settle
from fleetpv.kernels.screening import DAYS_DOWN, YIELD, chance_up, screen
from fleetpv.kernels.spread import learn_spread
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
    chunk, state = Chunk(plants, view), filled(setup.plant_start(), state, plants.size)
    learned = Learned({}, {}, {}, AreaSums(chunk.areas))
    traced = setup.for_forecasts() if trace else []
    for strip in chunk.strips():
        part = _Learner(strip, view, setup, {key: strip.take(array) for key, array in state.items()}, learned.sums)
        part.screen(readings, chunk.window_span)
        for model in setup.models:
            part.learn(model, chunk.window_span, history)
        lend(learned.sums, part.trace, strip.capacity_kw, strip.area, chunk.window_span, setup)
        results = (part.state, learned.state), ({key: part.trace[key] for key in traced}, learned.trace)
        for made, whole in (*results, (part.history, learned.history)):
            for key, array in made.items():
                if key not in whole:
                    whole[key] = np.empty((*array.shape[:-1], chunk.size), array.dtype)
                strip.give(whole[key], array)
    return learned


class _Learner:
    """The work on one strip."""

    def __init__(self, strip: Strip, view: View, setup: Setup, state: State, sums: AreaSums) -> None:
        self.strip, self.view, self.setup, self.state, self.sums = strip, view, setup, state, sums
        self.start, self.hours = view.windows.start, view.timeline.step / HOUR
        self.trace: State = {}
        self.history: State = {}

    def screen(self, readings: Readings, day_span: Array) -> None:
        strip, intervals = self.strip, self.view.windows.interval
        self.raw = strip.reading(readings, intervals, intervals < self.setup.hidden_from)
        self.good, verdict = np.empty_like(self.raw), np.empty(self.raw.shape, np.uint8)
        health = starting_from(self.state["health"], len(self.start) - 1)
        screen(strip.sky, self.raw, strip.limit, self.start, self.hours, health[:-1], health[1:], verdict, self.good)
        self.trace["health"], self.state["health"] = health, health[-1]
        if self.setup.spread:
            # Errors count where the reading is true, outages included; a plant's own, only until it is known down.
            true = ((verdict == c.GOOD) | (verdict == c.OUTAGE)) & (strip.sky[c.ENVELOPE] > 0)
            was_up = (health[:-1, DAYS_DOWN] == 0)[self.view.windows.window]
            self.measured = np.where(true & was_up, self.raw, np.float32(np.nan))
            self.counted = true
            self.counted_kw = strip.capacity_kw.astype(np.float32)[strip.span] * true
            self._add("capacity", self.counted_kw)
            self._add("measured", self.counted_kw * self.raw)
            self._add("envelope", self.counted_kw * strip.sky[c.ENVELOPE])
            reporting = strip.capacity_kw[day_span] * np.logical_or.reduceat(true, self.start[:-1])
            add_sizes(self.sums, "reporting", reporting, strip.area, day_span)

    def learn(self, model: Model, day_span: Array, history: bool) -> None:
        strip, name, step = self.strip, model.name, self.view.timeline.step
        scene = Scene(
            strip.sky, self.good if model.screened else self.raw, strip.limit, self.start, self.view.slot, step
        )
        keep = model.forecasts_from_memory(self.setup.hour_ahead)
        parameters, memory = self.state[f"{name}.parameters"], self.state[f"{name}.memory"]
        trace = model.learn(scene, parameters, memory, keep_memory=keep, variance=history)
        self.trace[f"{name}.parameters"] = trace.parameters
        self.state[f"{name}.parameters"] = trace.parameters[-1].astype(np.float64)
        if trace.memory is not None:
            self.trace[f"{name}.memory"] = trace.memory
        if history:
            size = strip.capacity_kw[day_span][:, None]
            scale, per_kw = np.array([(p.scale, p.per_kw) for p in model.describe(step)]).T[:, :, None]
            factor = np.where(size > 0, scale * np.where(per_kw, size, 1.0), np.nan).astype(np.float32)
            deviation = np.nan if trace.variance is None else np.sqrt(trace.variance, dtype=np.float32)
            self.history[f"{name}.estimate"] = np.multiply(trace.parameters[1:], factor, dtype=np.float32)
            self.history[f"{name}.deviation"] = deviation * factor
        if self.setup.spread:
            clear = model.clear_output(scene, np.arange(len(self.start) - 1), trace.parameters)
            self._track_errors(model, trace.hindcast, clear)

    def _track_errors(self, model: Model, hindcast: Array, clear: Array) -> None:
        strip, key, health = self.strip, f"{model.name}.spread", self.trace["health"][:-1]
        envelope, blind = strip.sky[c.ENVELOPE], np.empty(hindcast.shape, np.uint8)
        settle(hindcast, envelope, np.ascontiguousarray(health[:, YIELD]), strip.limit, self.start, blind)
        path = starting_from(self.state[key], len(health))
        learn_spread(hindcast, clear, blind, self.measured, self.start, self.hours, path)
        self.trace[key], self.state[key] = path, path[-1]
        up = chance_up(health, 1.0) if model.assisted else np.ones(strip.limit.shape)
        in_kw(hindcast, up, strip.capacity_kw, strip.limit_kw, strip.span, self.start, hindcast)
        self._add(f"{model.name}.hindcast", hindcast * self.counted)
        self._add(f"{model.name}.blind", self.counted_kw * blind)

    def _add(self, name: str, values: Array) -> None:
        self.sums.add(name, values, self.strip.area, self.strip.span)
