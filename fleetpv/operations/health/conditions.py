"""Every plant's condition, from its health: as a checkpoint has it, and screened in memory from there on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fleetpv.engine.graph import Knowledge, lazy, learn_days
from fleetpv.engine.service import Service
from fleetpv.engine.setup import Setup, filled, signature
from fleetpv.engine.sun import default_orientation, sun_vectors
from fleetpv.kernels import screening as s
from fleetpv.models import MODELS, find_model
from fleetpv.operations.health.problems import with_status
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.records import Plants, State
from fleetpv.store.manifest import Checkpoint
from fleetpv.store.register import plant_names
from fleetpv.timeline import DAY, NEVER, Array

#: The length that the mean of the clock's unit vectors has after two weeks of days that agree.
_CLOCK_EVIDENCE = 0.5
#: Days before the survey. A plant's level is slow to follow, so in early spring it still tells of winter.
_SEASON = np.array([0, 30, 60])


@dataclass(frozen=True)
class Survey:
    """The fleet at the start of ``day``: ``checkpoint``, taken through ``days``, and no readings after those."""

    sources: Sources
    day: int
    #: When the register is looked at.
    moment: int
    checkpoint: Checkpoint | None
    days: range

    @classmethod
    def of(cls, sources: Sources, at: int | None = None) -> "Survey":
        """As of ``at``; by default the end of the readings or the last run, whichever is later.

        The wall clock plays no part, or every plant of an archive would be without recent data.
        """
        manifest, timeline, data = sources.manifest, sources.timeline, sources.data_days
        ends = [record.issue_time for record in manifest.forecasts]
        ends += [timeline.start_of(manifest.power_span.stop)] if data else []
        moment = max(ends, default=0) if at is None else at
        day = timeline.day_at(moment)
        usable = (each for each in manifest.checkpoints if each.day <= day and _is_current(sources, each))
        checkpoint = max(usable, key=lambda each: each.day, default=None)
        first = checkpoint.day if checkpoint else data.start if data else day
        days = range(first, max(first, min(day, data.stop)))
        return cls(sources, day, moment - 1 if moment else NEVER - 1, checkpoint, days)

    @property
    def readings_to_screen(self) -> int:
        return len(self.days) * DAY // self.sources.timeline.step * self.sources.manifest.plants

    def conditions(self, cuts: Sequence[slice] | None = None) -> pl.DataFrame:
        """One row for each plant, or for those in ``cuts``: where it is, its figures and its ``status``."""
        sources, runner = self.sources, Runner()
        setup = Setup(timeline=sources.timeline, areas=sources.areas, models=(), spread=False)
        chosen = [sources.cuts.index(cut) for cut in cuts or sources.cuts]
        plants, states = sources.plants(), sources.state(self.checkpoint, setup, ["health"]).chunks
        plants, states = runner.hold(*(plants[i] for i in chosen)), [states[i] for i in chosen]
        length = sources.stretch_days(setup, forecasts=False)
        for first in self.days[::length]:
            days = range(first, min(first + length, self.days.stop))
            view, readings = sources.learning_view(sources.weather(days), days, "as-issued"), sources.readings(days)
            learning = learn_days(plants, [readings[i] for i in chosen], Knowledge(states, None), view, setup)
            states = runner.hold(*learning.state.chunks)
        silent, start = max(self.day - self.days.stop, 0), setup.plant_start()
        declination = np.arcsin(sun_vectors((self.day - _SEASON) * DAY)[:, 2])
        tables = runner.compute(
            *(
                lazy(_figures, *each, start=start, moment=self.moment, silent=silent, declination=declination)
                for each in zip(plants, states, strict=True)
            )
        )
        names = pl.concat([plant_names(sources.store, sources.cuts[i]) for i in chosen])
        table = pl.concat(tables)
        areas = pl.Series("area", sources.areas.names).gather(table["area"])
        return with_status(table.with_columns(areas).insert_column(0, names))


def _is_current(sources: Sources, checkpoint: Checkpoint) -> bool:
    """Whether this version of the engine would have written the same health."""
    if checkpoint.model not in MODELS:
        return False
    model = find_model(checkpoint.model, irradiance=sources.manifest.has_ghi)
    return checkpoint.signature == signature(Setup(timeline=sources.timeline, areas=sources.areas, models=(model,)))


def _flat_percent(plants: Plants, declination: Array) -> Array:
    """The least that a flat panel got of the noon sun on the panel that is assumed. NaN where none need be assumed.

    A roof that faces east or west gets about as much as a flat one.
    """
    zenith = np.minimum(abs(np.radians(plants.latitude) - declination[:, None]), np.pi / 2)
    tilt = np.radians(np.where(np.isnan(plants.tilt), default_orientation(plants.latitude)[0], plants.tilt))
    share = np.cos(zenith) / np.cos(zenith - tilt)
    return np.where(np.isnan(plants.tilt + plants.azimuth), 100 * share.min(axis=0), np.nan)


def _figures(
    plants: Plants, state: State | None, start: State, moment: int, silent: int, declination: Array
) -> pl.DataFrame:
    health, service = filled(start, state, plants.size)["health"], Service.of(plants, np.array([moment]))
    row, capacity, metered = service.row[0], service.capacity_kw[0], health[s.DAYS_METERED] > 0
    lag = health[s.CLOCK_COS] + 1j * health[s.CLOCK_SIN]
    days = {
        "days_metered": health[s.DAYS_METERED],
        "days_silent": health[s.DAYS_SILENT] + silent * metered,
        "days_down": health[s.DAYS_DOWN],
    }
    figures = {
        "output_percent": np.where(health[s.PEAK] > 0, 100 * health[s.LEVEL] / s.USUAL_LEVEL, np.nan),
        "flat_percent": _flat_percent(plants, declination)[row],
        "outage_percent": 100 * health[s.OUTAGE_SHARE],
        "clock_minutes": np.where(abs(lag) > _CLOCK_EVIDENCE, np.angle(lag) * 720 / np.pi, np.nan),
        "hours_held": health[s.HOURS_HELD],
        "stuck_days": health[s.STUCK_DAYS],
        "spike_days": health[s.SPIKE_DAYS],
        "night_days": health[s.NIGHT_DAYS],
    }
    return pl.DataFrame(
        {"area": plants.area[row], "latitude": plants.latitude[row], "longitude": plants.longitude[row]}
        | {"capacity_kw": capacity}
        | {name: values.astype(np.int32) for name, values in days.items()}
        | {name: values.astype(np.float32) for name, values in figures.items()},
        nan_to_null=True,
    )
