"""``run``: learn what is new, issue a forecast and store it."""

import hashlib
import time
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
import xarray as xr

from fleetpv.engine.area_forecasts import AreaForecast, area_arrays
from fleetpv.engine.forecasting import ChunkForecasts, plant_arrays
from fleetpv.engine.graph import Lazy, as_trace, fold, issue_forecasts, lazy
from fleetpv.engine.schedule import Horizon, Issues, check_horizon
from fleetpv.engine.setup import Quantiles, Setup, parse_percents, quantile_name, signature
from fleetpv.engine.views import View
from fleetpv.errors import InputError
from fleetpv.models import find_model
from fleetpv.models.base import Model
from fleetpv.operations.catching_up import catch_up
from fleetpv.operations.progress import Progress, part_of, silent
from fleetpv.operations.runner import Runner, running_on
from fleetpv.operations.sources import Sources
from fleetpv.operations.stored_forecasts import StoredForecast
from fleetpv.schema import BASES
from fleetpv.store.access import Draft, Location, changing
from fleetpv.store.forecasts import begin_record, write_areas, write_plants
from fleetpv.store.groups import Group
from fleetpv.store.manifest import Checkpoint, Manifest, Record
from fleetpv.timeline import Moment, iso
from fleetpv.writers import Target, check_target, table_writer


@dataclass(frozen=True)
class RunResult:
    """What a run issued. Stamps in its Datasets are UTC."""

    #: In the store's time zone.
    issue_time: datetime
    horizon: str
    model: str
    #: From 1. A run on new data that gives other values adds one.
    revision: int
    #: False if the store had this very forecast already.
    is_new: bool
    days_learned: int
    #: How many plants were forecast from their own ``meter``, their ``neighbours``, the ``prior`` or ``climatology``.
    basis: dict[str, int]
    _stored: StoredForecast = field(repr=False)

    @cached_property
    def forecast(self) -> xr.Dataset:
        """Power and quantiles by time and plant, read from the store when computed."""
        return self._stored.plants()

    @cached_property
    def areas(self) -> xr.Dataset:
        """The same by time and area."""
        return self._stored.areas()


def run(
    store: Location,
    *,
    at: Moment | None = None,
    horizon: Horizon = "day-ahead",
    model: str | Model = "adaptive",
    quantiles: Quantiles = (10, 50, 90),
    drift: float | None = None,
    out: Target | None = None,
    areas_out: Target | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    progress: Progress = silent,
) -> RunResult:
    """Learn from what is new, issue the forecast as of ``at`` (default now) and store it.

    Nothing measured or issued after ``at`` is used. ``quantiles`` are in percent. ``drift`` is the share of the
    prior variance that each day adds, in place of the model's own. ``out`` and ``areas_out`` name files to write.
    """
    hour_ahead, percents = check_horizon(horizon), parse_percents(quantiles)
    for target in (out, areas_out):
        if target is not None:
            check_target(target)
    with changing(store) as draft, running_on(scheduler) as runner:
        sources, manifest = Sources(draft, chunk_size), draft.manifest
        chosen = find_model(model, irradiance=manifest.has_ghi, drift=drift)
        if chosen.sees_future:
            raise InputError(f"--model: {chosen.name} needs readings from after the issue time. Use it in a backtest.")
        moment = int(time.time()) if at is None else sources.timeline.parse(at, "--at")
        issues = Issues.at(sources.timeline, [moment], hour_ahead)
        setup = Setup(
            timeline=sources.timeline, areas=sources.areas, models=(chosen,), hour_ahead=hour_ahead, percents=percents
        )
        inputs = hashlib.sha256(repr((manifest.data_revision, signature(setup), percents)).encode()).hexdigest()[:16]
        earlier = [
            r for r in manifest.forecasts if (r.issue_time, r.horizon, r.model) == (moment, horizon, chosen.name)
        ]
        record, days_learned = earlier[-1] if earlier else None, 0
        if record is None or record.inputs != inputs:
            day = int(issues.day[0])
            (view,) = runner.hold(sources.issue_view(sources.weather(range(day, day + 3)), issues, "as-issued", setup))
            if chosen.needs_weather and not runner.compute(lazy(_has_weather, view))[0]:
                raise _no_weather(manifest, issues)
            checkpoint, days_learned = catch_up(draft, sources, setup, day, runner, progress)
            path, digest = _issue(draft, sources, setup, issues, view, checkpoint, runner, progress)
            if record is None or record.digest != digest:
                revision = record.revision + 1 if record else 1
                record = Record(path, moment, horizon, chosen.name, revision, manifest.plants, inputs, digest)
                manifest.forecasts.append(record)

    stored = StoredForecast(draft, record)
    if out is not None:
        with table_writer(out, ("time", "plant")) as write:
            for table in stored.plant_tables():
                write(table)
    if areas_out is not None:
        with table_writer(areas_out, ("time", "area")) as write:
            write(stored.area_table())
    return RunResult(
        issue_time=sources.timeline.datetime(moment),
        horizon=horizon,
        model=chosen.name,
        revision=record.revision,
        is_new=record not in earlier,
        days_learned=days_learned,
        basis=stored.attrs["basis"],
        _stored=stored,
    )


def _issue(
    draft: Draft,
    sources: Sources,
    setup: Setup,
    issues: Issues,
    view: Lazy,
    checkpoint: Checkpoint | None,
    runner: Runner,
    progress: Progress,
) -> tuple[str, str]:
    """Write the forecast's group, and return its path and digest."""
    day, model = int(issues.day[0]), setup.models[0]
    trace = as_trace(sources.state(checkpoint, setup, setup.for_forecasts()), sources.sizes, setup)
    readings = sources.readings(range(day, day + setup.looks_back))
    made = issue_forecasts(sources.plants(), readings, trace, day, view, issues, setup, keep=True)
    names = [quantile_name(percent) for percent in setup.percents]
    group = begin_record(draft, issues.target_time, names, sources.width)
    writes = [lazy(_write_areas, made.areas, group=group, setup=setup)]
    writes += [
        lazy(_write_plants, chunk, group=group, cut=cut, setup=setup)
        for chunk, cut in zip(made.chunks, sources.cuts, strict=True)
    ]
    digest, tally = runner.compute(fold(_total, writes), made.tally, report=part_of(progress, "Forecasting", 0, 1))
    counts = tally.by_basis[model.name][0]
    if not counts.any():
        raise InputError(f"No plant is in service at {iso(issues.target_time[0])}. Check valid_from and valid_to.")
    if model.needs_weather and not tally.with_weather:
        raise InputError(
            f"No plant has weather for {_target(issues)}. There is a weather forecast, but not for the stations that "
            f"the register names, nor with coordinates within {draft.manifest.max_station_km:g} km of any plant."
        )
    group.set_attrs(
        {
            "issue_time": iso(issues.time[0]),
            "model": model.name,
            "quantiles": names,
            "basis": dict(zip(BASES, counts.tolist(), strict=True)),
        }
    )
    return group.path, f"{digest % 2**64:016x}"


def _write_plants(chunk: ChunkForecasts, group: Group, cut: slice, setup: Setup) -> int:
    arrays = plant_arrays(chunk, setup.models[0].name, setup)
    return write_plants(arrays | {name: arrays[name][0] for name in ("basis", "weather_issue_time")}, group, cut)


def _write_areas(forecasts: dict[str, AreaForecast], group: Group, setup: Setup) -> int:
    return write_areas(area_arrays(forecasts[setup.models[0].name], setup), group, setup.areas)


def _total(*parts: int) -> int:
    return sum(parts)


def _has_weather(view: View) -> bool:
    return bool(np.any(view.cloud_share > 0))


def _target(issues: Issues) -> str:
    first, end = (issues.timeline.start_of(bound[0]) for bound in (issues.targets.first, issues.targets.end))
    return " to ".join(issues.timeline.datetime(moment).isoformat(timespec="minutes") for moment in (first, end))


def _no_weather(manifest: Manifest, issues: Issues) -> InputError:
    if manifest.weather_forecast:
        last = iso(max(batch.last for batch in manifest.weather_forecast))
        have = f"No forecast issued by {iso(issues.time[0])} has cloud cover for it; the store's reach to {last}."
    else:
        have = "The store has no weather forecast, and a run cannot use observations for the future."
    return InputError(
        f"No plant has weather for {_target(issues)}. {have} Add one with `fleetpv ingest --weather-forecast FILE`."
    )
