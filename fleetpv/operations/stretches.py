"""A backtest's way through history, a stretch of days at a time. The state stays with the workers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fleetpv.engine.area_forecasts import area_arrays
from fleetpv.engine.forecasting import Tally, plant_arrays
from fleetpv.engine.graph import Forecasting, Knowledge, Lazy, issue_forecasts, learn_days
from fleetpv.engine.schedule import Issues
from fleetpv.engine.scorecard import Scorecard
from fleetpv.engine.setup import Setup
from fleetpv.engine.views import WeatherKind
from fleetpv.operations.progress import Progress, Report, part_of
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.operations.tables import forecast_table
from fleetpv.records import State
from fleetpv.schema import BASES
from fleetpv.store.register import plant_names
from fleetpv.writers import Write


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
        length = sources.stretch_days(self.setup, forecasts=True, keep=self.write_plants is not None)
        state, plants = sources.state(None, self.setup), self.runner.hold(*sources.plants())
        for first in range(days.start, days.stop, length):
            stretch = range(first, min(first + length, days.stop))
            report = part_of(progress, "Backtesting", (first - days.start) / len(days), len(stretch) / len(days))
            state = self._advance(plants, state, stretch, report)
        progress("Backtesting", 1.0)

    def _advance(self, plants: list[Lazy], state: Knowledge, days: range, report: Report) -> Knowledge:
        """Learn some days and take in the forecasts issued on them. The result is the state after them."""
        sources, setup, size = self.sources, self.setup, len(plants)
        issues = Issues.routine(setup.timeline, days, setup.hour_ahead, self.period)
        issuing, reach = bool(len(issues.time)), range(days.start, days.stop + 1)
        reports, readings = sources.weather(reach), sources.readings(reach)
        views = [sources.learning_view(reports, days, self.weather)]
        views = self.runner.hold(*views, *[sources.issue_view(reports, issues, self.weather, setup)] * issuing)
        learning = learn_days(plants, readings, state, views[0], setup, trace=issuing)
        tasks = [learning.state.areas, *learning.state.chunks]
        if issuing:
            keep = self.write_plants is not None
            made = issue_forecasts(plants, readings, learning.trace, days.start, views[1], issues, setup, keep=keep)
            tasks += [made.areas, made.tally, *made.errors, *made.chunks]
        held = self.runner.hold(*tasks, report=report)
        if issuing:
            areas, tally, *rest = held[size + 1 :]
            self._take(issues, Forecasting(chunks=rest[size:], errors=rest[:size], areas=areas, tally=tally))
        return Knowledge(held[1 : size + 1], held[0])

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
            (chunk,), names = self.runner.compute(task), plant_names(self.sources.store, cut)
            for model in self.asked:
                write(self._table(plant_arrays(chunk, model, self.setup), names, issues, model))

    def _table(self, arrays: State, names: pl.Series, issues: Issues, model: str) -> pl.DataFrame:
        rows = (issues.time, issues.targets.window, issues.target_time, issues.wanted)
        return forecast_table(arrays, names, *rows, model=model, weather=self.weather)
