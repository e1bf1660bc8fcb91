"""Making one forecast from a checkpoint and writing it into a draft."""

from dataclasses import dataclass

import numpy as np

from fleetpv.engine.area_forecasts import AreaForecast, area_arrays
from fleetpv.engine.forecasts import ChunkForecasts, Tally, plant_arrays
from fleetpv.engine.graph import Lazy, as_trace, issue_forecasts, lazy
from fleetpv.engine.schedule import Issues
from fleetpv.engine.setup import Setup, quantile_name
from fleetpv.engine.views import View
from fleetpv.errors import InputError
from fleetpv.operations.progress import Report
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.schema import BASES
from fleetpv.store.access import Draft
from fleetpv.store.forecasts import begin_record, write_areas, write_plants
from fleetpv.store.groups import Group
from fleetpv.store.manifest import Checkpoint
from fleetpv.timeline import iso


@dataclass(frozen=True)
class Issuer:
    """``plants`` are the register's chunks, and ``issues`` has the one forecast."""

    draft: Draft
    sources: Sources
    setup: Setup
    runner: Runner
    plants: list[Lazy]
    issues: Issues

    @property
    def day(self) -> int:
        return int(self.issues.day[0])

    def view(self) -> Lazy:
        """The forecast's weather. Getting it first spares the learning when there is none."""
        if not len(self.issues.target_time):
            raise InputError(f"The calendar of {self.sources.timeline.zone} skips the day after --at.")
        weather = self.sources.weather(range(self.day, self.day + 3))
        (view,) = self.runner.hold(self.sources.issue_view(weather, self.issues, "as-issued", self.setup))
        if self.setup.models[0].needs_weather and not self.runner.compute(lazy(_has_weather, view))[0]:
            raise self._no_weather()
        return view

    def issue(self, view: Lazy, checkpoint: Checkpoint | None, report: Report) -> tuple[str, str]:
        """Write the forecast's group, and return its path and digest."""
        sources, setup, issues, day = self.sources, self.setup, self.issues, self.day
        trace = as_trace(sources.state(checkpoint, setup, setup.for_forecasts()), sources.sizes, setup)
        readings = sources.readings(range(day, day + setup.looks_back))
        made = issue_forecasts(self.plants, readings, trace, day, view, issues, setup, keep=True)
        names, model = [quantile_name(percent) for percent in setup.percents], setup.models[0].name
        group = begin_record(self.draft, issues.target_time, names, sources.width)
        writes = [lazy(_write_areas, made.areas, group=group, setup=setup)]
        writes += [
            lazy(_write_plants, chunk, group=group, cut=cut, setup=setup)
            for chunk, cut in zip(made.chunks, sources.cuts, strict=True)
        ]
        tally, *digests = self.runner.compute(made.tally, *writes, report=report)
        self._check(tally)
        basis = dict(zip(BASES, tally.by_basis[model][0].tolist(), strict=True))
        group.set_attrs({"issue_time": iso(issues.time[0]), "model": model, "quantiles": names, "basis": basis})
        return group.path, f"{sum(digests) % 2**64:016x}"

    def _check(self, tally: Tally) -> None:
        model = self.setup.models[0]
        if not tally.by_basis[model.name].any():
            first = iso(self.issues.target_time[0])
            raise InputError(f"No plant is in service at {first}. Check valid_from and valid_to.")
        if model.needs_weather and not tally.with_weather:
            raise InputError(
                f"No plant has weather for {self._target()}. There is a weather forecast, but not for the stations "
                f"that the register names, nor with coordinates within {self.draft.manifest.max_station_km:g} km of "
                "any plant."
            )

    def _no_weather(self) -> InputError:
        if batches := self.draft.manifest.weather_forecast:
            moments = self.issues.time[0], min(batch.first for batch in batches), max(batch.last for batch in batches)
            issued, first, last = map(self._local, moments)
            have = (
                f"No forecast issued by {issued} has cloud cover for it. The stored ones span {first} to {last}: "
                "set --at within that, or add"
            )
        else:
            have = "The store has no weather forecast, and a run cannot use observations for the future. Add"
        return InputError(
            f"No plant has weather for {self._target()}. {have} one: `fleetpv ingest STORE --weather-forecast FILE`."
        )

    def _local(self, moment: int) -> str:
        return self.issues.timeline.datetime(moment).isoformat(timespec="minutes")

    def _target(self) -> str:
        timeline, targets = self.issues.timeline, self.issues.targets
        return " to ".join(self._local(timeline.start_of(bound[0])) for bound in (targets.first, targets.end))


def _write_plants(chunk: ChunkForecasts, group: Group, cut: slice, setup: Setup) -> int:
    arrays = plant_arrays(chunk, setup.models[0].name, setup)
    return write_plants(arrays | {name: arrays[name][0] for name in ("basis", "weather_issue_time")}, group, cut)


def _write_areas(forecasts: dict[str, AreaForecast], group: Group, setup: Setup) -> int:
    return write_areas(area_arrays(forecasts[setup.models[0].name], setup), group, setup.areas)


def _has_weather(view: View) -> bool:
    return bool(np.any(view.cloud_grade > 0))
