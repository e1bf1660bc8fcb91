"""Scoring stored day-ahead forecasts against the readings, on the pairs that a backtest would take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fleetpv.engine.area_forecasts import AreaForecast, score_areas
from fleetpv.engine.area_sums import AreaSums, combine
from fleetpv.engine.graph import fold, lazy
from fleetpv.engine.measures import ErrorSums, scorable
from fleetpv.engine.schedule import Issues
from fleetpv.engine.scorecard import Scorecard
from fleetpv.engine.setup import Setup, quantile_name
from fleetpv.engine.strips import Chunk, Strip
from fleetpv.engine.views import View, clear_view
from fleetpv.kernels.channels import ENVELOPE
from fleetpv.models.persistence import PERSISTENCE
from fleetpv.operations.progress import Report
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.operations.stored_forecasts import StoredForecast
from fleetpv.records import Plants, Readings
from fleetpv.store.groups import Group
from fleetpv.store.stations import read_stations
from fleetpv.timeline import DAY, Array

#: How many days before the first issue persistence may reach back for a reading.
LOOK_BACK = 5
_VALUES_AT_ONCE = 8_000_000
_MOST_QUANTILES = 9


def score_stored(sources: Sources, forecasts: Sequence[StoredForecast], report: Report) -> tuple[Scorecard, xr.Dataset]:
    """The scores of one model's forecasts, given in order, and their values by time and area.

    Persistence stands beside them without quantiles. Where it has no reading to repeat, neither is scored.
    """
    timeline, name = sources.timeline, forecasts[0].record.model
    # Only the names count here, and a run may have been given a model that is not in the table.
    models = {each: replace(PERSISTENCE, name=each) for each in (name, PERSISTENCE.name)}
    setup = Setup(timeline=timeline, areas=sources.areas, models=(*models.values(),), percents=_percents(forecasts))
    issues = Issues.at(timeline, [each.record.issue_time for each in forecasts], hour_ahead=False)
    days = range(int(issues.day[0]) - LOOK_BACK, int(issues.day[-1]) + 2)
    width = max(1, _VALUES_AT_ONCE * timeline.step // (len(days) * DAY * 1000)) * 1000
    sources = Sources(sources.store, min(width, sources.width))
    view = clear_view(timeline, issues.targets, read_stations(sources.store).names)
    scorer = _Scorer(setup, issues, view, days, [(each.group, each.record.plants) for each in forecasts])
    chunks = zip(sources.plants(), sources.readings(days), sources.cuts, strict=True)
    parts = [lazy(scorer.chunk, plants, readings, cut=cut) for plants, readings, cut in chunks]
    sums, *errors = Runner().compute(fold(combine, [p[0] for p in parts]), *(p[1] for p in parts), report=report)

    columns = ["power_kw", *map(quantile_name, setup.percents), "capacity_kw", "metered_share", "fallback_share"]
    own = (each.areas()[columns].drop_vars("issue_time").reindex(area=sources.areas.names) for each in forecasts)
    areas, card = xr.concat(list(own), "time"), Scorecard(setup)
    power, *rest, capacity, metered, fallback = (areas[column].values for column in columns)
    bands, total, scored = np.reshape(rest, (-1, *power.shape)), sums.rolled_up(sources.areas), {}
    for each in models:
        given = total | {f"{each}.power": power, "all.capacity": capacity}
        scored[each] = AreaForecast(power, bands, capacity, metered, fallback, *score_areas(given, each, bands, setup))
    card.add(issues, errors, scored)
    return card, areas


def _percents(forecasts: Sequence[StoredForecast]) -> tuple[float, ...]:
    """The levels that all the forecasts have; of many, the tenths."""
    shared = set.intersection(*({float(name[1:]) for name in each.attrs["quantiles"]} for each in forecasts))
    return tuple(sorted(each for each in shared if len(shared) <= _MOST_QUANTILES or each % 10 == 0))


@dataclass(frozen=True)
class _Scorer:
    setup: Setup
    issues: Issues
    view: View
    #: The days whose readings are needed.
    days: range
    #: Each forecast's group, and how many plants the register had then.
    stored: list[tuple[Group, int]]

    def chunk(self, plants: Plants, readings: Readings, cut: slice) -> tuple[AreaSums, dict[str, ErrorSums]]:
        issues, chunk, names = self.issues, Chunk(plants, self.view), [model.name for model in self.setup.models]
        issued, sums = self._read(cut), AreaSums(chunk.areas)
        errors = {name: ErrorSums.empty(len(issues.target_time), plants.size, self.setup.levels) for name in names}
        for strip in chunk.strips():
            own, part = strip.take(issued), readings.part(strip.cut)
            measured = strip.power_kw(part, issues.targets.interval, issues.wanted)
            reference = self._persistence(strip, part)
            scorable(measured, strip.sky[ENVELOPE], strip.capacity_kw, strip.span)
            measured[np.isnan(own[0] + reference)] = np.nan
            powers = {PERSISTENCE.name: reference, names[0]: own[0]}
            sums.add_strip("scored.capacity", strip.area, strip.span, None, strip.capacity_kw, measured)
            for name, values in {"measured": measured, **powers}.items():
                sums.add_strip(f"scored.{name}", strip.area, strip.span, values, None, measured)
            for name, power in powers.items():
                errors[name].add(strip.cut, measured, power, reference, strip.capacity_kw, strip.span, own[1:])
        return sums, errors

    def _read(self, cut: slice) -> Array:
        """Power and quantiles as (column, row, plant); NaN for plants that came into the register later."""
        columns, start = ["power_kw", *map(quantile_name, self.setup.percents)], self.issues.targets.start
        issued = np.full((len(columns), start[-1], cut.stop - cut.start), np.nan, np.float32)
        for number, (group, plants) in enumerate(self.stored):
            for position, column in enumerate(columns if plants > cut.start else ()):
                values = group.read(column, (..., slice(cut.start, min(cut.stop, plants))))
                issued[position, start[number] : start[number + 1], : values.shape[1]] = values
        return issued

    def _persistence(self, strip: Strip, readings: Readings) -> Array:
        """For each target, the latest reading at its time of day from before the day of issue."""
        timeline, issues = self.issues.timeline, self.issues
        starts = timeline.day_starts(self.days)
        intervals = np.arange(starts[0], starts[-1])
        power, slots = strip.power_kw(readings, intervals, np.ones(len(intervals), bool)), timeline.slots(intervals)
        latest = np.full((len(starts), DAY // timeline.step, power.shape[1]), np.nan, np.float32)
        latest[np.repeat(np.arange(1, len(starts)), np.diff(starts)), slots] = power
        for day in range(1, len(starts)):
            np.copyto(latest[day], latest[day - 1], where=np.isnan(latest[day]))
        repeated = latest[(issues.day - self.days.start)[issues.targets.window], self.view.slot]
        return np.asarray(np.clip(repeated, 0, strip.limit_kw.astype(np.float32)[strip.span]))
