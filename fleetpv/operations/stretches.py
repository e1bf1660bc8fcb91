"""A backtest's way through history, a stretch of days at a time. The state stays with the workers."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetpv.engine.area_forecasts import area_arrays
from fleetpv.engine.forecasting import Order
from fleetpv.engine.forecasts import Tally, plant_arrays
from fleetpv.engine.graph import Forecasting, Knowledge, Lazy, in_memory, lazy, learn_days, put_aside, replay_days
from fleetpv.engine.neighbours import GROWN_DAYS
from fleetpv.engine.schedule import Issues
from fleetpv.engine.scorecard import Scorecard
from fleetpv.engine.setup import Setup
from fleetpv.engine.views import WeatherKind
from fleetpv.operations.progress import Progress, Report, part_of
from fleetpv.operations.runner import Runner
from fleetpv.operations.shelf import shelf_on_disk
from fleetpv.operations.sources import Sources
from fleetpv.operations.tables import forecast_table
from fleetpv.records import State
from fleetpv.schema import BASES
from fleetpv.store.register import plant_names
from fleetpv.writers import Write

#: A fleet with more state than this keeps it on disk between stretches, unless a cluster's workers hold it.
STATE_BYTES = 400e6
LONGEST_ON_DISK = 8  # days


class _Stretch(NamedTuple):
    days: range
    issues: Issues
    #: The weather to learn from and, if there are issues, to forecast from.
    views: list[Lazy]


@dataclass
class Replay:
    sources: Sources
    setup: Setup
    runner: Runner
    weather: WeatherKind
    #: The target times to score and write.
    period: tuple[int, int]
    #: The models to count and write.
    asked: list[str]
    write_plants: Write | None
    write_areas: Write | None

    def __post_init__(self) -> None:
        self.card = Scorecard(self.setup)
        self.counts = {name: np.zeros(len(BASES), np.int64) for name in self.asked}
        self.blind_days: dict[str, set[int]] = {name: set() for name in self.asked}

    def play(self, progress: Progress) -> None:
        sources, timeline, (start, end) = self.sources, self.setup.timeline, self.period
        days = range(min(sources.data_days.start, timeline.day_at(start)) - 1, timeline.day_at(end - 1) + 1)
        on_disk = self.runner.is_local and sources.state_bytes(self.setup) > STATE_BYTES
        length = sources.stretch_days(self.setup, forecasts=True, keep=self.write_plants is not None, on_disk=on_disk)
        length = min(length, LONGEST_ON_DISK) if on_disk else length
        # While plants are young their forecasts take a second pass, so the first stretch ends once most have grown.
        begins = [days.start, *range(days.start + min(length, GROWN_DAYS + 4), days.stop, length)]
        stretches = [self._stretch(range(*bounds)) for bounds in pairwise([*begins, days.stop])]
        state, plants = sources.state(None, self.setup), self.runner.hold(*sources.plants())
        views = self.runner.hold(*stretches[0].views)
        with shelf_on_disk() if on_disk else nullcontext(in_memory) as self._shelve:
            for stretch, following in zip_longest(stretches, stretches[1:]):
                done, size = stretch.days.start - days.start, len(stretch.days)
                report = part_of(progress, "Backtesting", done / len(days), size / len(days))
                state, views = self._advance(plants, state, stretch._replace(views=views), following, report)
        progress("Backtesting", 1.0)

    def _stretch(self, days: range) -> _Stretch:
        sources, setup = self.sources, self.setup
        issues = Issues.routine(setup.timeline, days, setup.hour_ahead, self.period)
        reports = sources.weather(range(days.start, days.stop + 1), forecasts=self.weather != "observed")
        views = [sources.learning_view(reports, days, self.weather)]
        if len(issues.time):
            views.append(sources.issue_view(reports, issues, self.weather, setup))
        return _Stretch(days, issues, views)

    def _advance(
        self, plants: list[Lazy], state: Knowledge, stretch: _Stretch, following: _Stretch | None, report: Report
    ) -> tuple[Knowledge, list[Lazy]]:
        """Learn a stretch and take in its forecasts. Returns the state after it, and the views of the following one."""
        (days, issues, views), size = stretch, len(plants)
        readings, outputs = self.sources.readings(range(days.start, days.stop + 1)), []
        if len(issues.time):
            order = Order(issues, days.start, self.setup, keep=self.write_plants is not None)
            state, made = replay_days(plants, readings, state, views[0], views[1], order, self._shelve)
            outputs = [made.areas, made.tally, *made.errors, *self._shelved(made.chunks)]
        else:
            state = learn_days(plants, readings, state, views[0], self.setup).state
        ahead = following.views if following else []
        held = self.runner.hold(
            *ahead, state.areas, *self._shelved(state.chunks if following else [None] * size), *outputs, report=report
        )
        ahead, (areas, *rest) = held[: len(ahead)], held[len(ahead) :]
        if outputs:
            sums, tally, *errors_and_chunks = rest[size:]
            self._take(issues, Forecasting(errors_and_chunks[size:], errors_and_chunks[:size], sums, tally))
        return Knowledge([take() for take in rest[:size]], areas), ahead

    def _shelved(self, chunks: Sequence[Lazy]) -> list[Lazy]:
        return [lazy(put_aside, chunk, shelve=self._shelve) for chunk in chunks]

    def _take(self, issues: Issues, made: Forecasting) -> None:
        areas, tally, *errors = self.runner.compute(made.areas, made.tally, *made.errors)
        self.card.add(issues, errors, areas)
        self._count(issues, tally)
        if self.write_areas is not None:
            names = pl.Series("area", self.sources.areas.names)
            for model in self.asked:
                self.write_areas(self._table(area_arrays(areas[model], self.setup), names, issues, model))
        if self.write_plants is not None:
            self._write_chunks(self.write_plants, made.chunks, issues)

    def _count(self, issues: Issues, tally: Tally) -> None:
        for model in self.asked:
            self.counts[model] += tally.by_basis[model].sum(axis=0)
            blind = issues.targets.first[tally.by_basis[model][:, BASES.index("climatology")] > 0]
            self.blind_days[model] |= {issues.timeline.day_of(interval) for interval in blind}

    def _write_chunks(self, write: Write, chunks: Sequence[Lazy], issues: Issues) -> None:
        """One at a time, so that this process never holds the fleet's forecasts."""
        for cut, task in zip(self.sources.cuts, chunks, strict=True):
            (chunk,), names = self.runner.compute(task()), plant_names(self.sources.store, cut)
            for model in self.asked:
                write(self._table(plant_arrays(chunk, model, self.setup), names, issues, model))

    def _table(self, arrays: State, names: pl.Series, issues: Issues, model: str) -> pl.DataFrame:
        rows = (issues.time, issues.targets.window, issues.target_time, issues.wanted)
        return forecast_table(arrays, names, *rows, model=model, weather=self.weather)
