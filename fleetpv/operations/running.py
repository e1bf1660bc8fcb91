"""``run``: learn what is new, issue a forecast and store it."""

import hashlib
import time
import warnings
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import xarray as xr

from fleetpv.engine.schedule import Horizon, Issues, check_horizon
from fleetpv.engine.setup import Quantiles, Setup, parse_percents, signature
from fleetpv.errors import DataWarning, InputError
from fleetpv.models import check_drift, find_model
from fleetpv.models.base import Model
from fleetpv.operations.catching_up import Learner
from fleetpv.operations.issuing import Issuer
from fleetpv.operations.progress import Progress, part_of, silent
from fleetpv.operations.runner import Runner, running_on
from fleetpv.operations.sources import Sources
from fleetpv.operations.stored_forecasts import StoredForecast
from fleetpv.store.access import Draft, Location, changing, open_store
from fleetpv.store.manifest import Record
from fleetpv.timeline import DAY, Moment
from fleetpv.writers import Target, check_targets, table_writer

_STALE_DAYS = 3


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
    _root: str = field(repr=False)
    _record: Record = field(repr=False)

    @cached_property
    def forecast(self) -> xr.Dataset:
        """Power and quantiles by time and plant, read from the store when computed."""
        return _stored(self._root, self._record).plants()

    @cached_property
    def areas(self) -> xr.Dataset:
        """The same by time and area."""
        return _stored(self._root, self._record).areas()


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
    ``horizon`` is tomorrow, or seven hours from the first full hour at least 105 minutes away. ``model`` is a name.
    ``scheduler`` is the address of a Dask cluster, and ``chunk_size`` the plants in one task; neither changes a value.
    """
    hour_ahead, percents = check_horizon(horizon), parse_percents(quantiles)
    check_drift([model], drift)
    check_targets(out, areas_out)
    with changing(store) as draft, running_on(scheduler) as runner:
        sources, timeline = Sources(draft, chunk_size), draft.manifest.timeline
        chosen = find_model(model, irradiance=draft.manifest.has_ghi, drift=drift)
        if chosen.sees_future:
            raise InputError(f"--model: {chosen.name} needs readings from after the issue time. Use it in a backtest.")
        moment = int(time.time()) if at is None else timeline.parse(at, "--at")
        setup = Setup(
            timeline=timeline, areas=sources.areas, models=(chosen,), hour_ahead=hour_ahead, percents=percents
        )
        known = set(draft.manifest.forecasts)
        record, days_learned = _forecast(draft, sources, setup, moment, horizon, runner, progress)

    _warn_if_stale(sources, moment)
    stored = _stored(draft.root, record)
    _write(stored, out, areas_out)
    return RunResult(
        issue_time=timeline.datetime(moment),
        horizon=horizon,
        model=chosen.name,
        revision=record.revision,
        is_new=record not in known,
        days_learned=days_learned,
        basis=stored.attrs["basis"],
        _root=draft.root,
        _record=record,
    )


def _forecast(
    draft: Draft, sources: Sources, setup: Setup, moment: int, horizon: str, runner: Runner, progress: Progress
) -> tuple[Record, int]:
    """The forecast's record, which is a new one only if its values are, and the number of days learned."""
    manifest, name = draft.manifest, setup.models[0].name
    inputs = hashlib.sha256(repr((manifest.data_revision, signature(setup), setup.percents)).encode()).hexdigest()[:16]
    earlier = [r for r in manifest.forecasts if (r.issue_time, r.horizon, r.model) == (moment, horizon, name)]
    if earlier and earlier[-1].inputs == inputs:
        return earlier[-1], 0

    work = draft, sources, setup, runner, runner.hold(*sources.plants())
    issuer = Issuer(*work, Issues.at(setup.timeline, [moment], setup.hour_ahead))
    view = issuer.view()
    checkpoint, days_learned = Learner(*work).catch_up(issuer.day, progress)
    path, digest = issuer.issue(view, checkpoint, part_of(progress, "Forecasting", 0, 1))
    if earlier and earlier[-1].digest == digest:
        return earlier[-1], days_learned
    revision = earlier[-1].revision + 1 if earlier else 1
    manifest.forecasts.append(Record(path, moment, horizon, name, revision, manifest.plants, inputs, digest))
    return manifest.forecasts[-1], days_learned


def _warn_if_stale(sources: Sources, moment: int) -> None:
    """A meter feed that has stopped gives no error, since forecasts go on from what was learned before."""
    span, timeline = sources.manifest.power_span, sources.timeline
    if span and (days := (moment - timeline.start_of(span.stop)) // DAY) >= _STALE_DAYS:
        message = f"The store's readings end {days:,} days before this run, so it has learned nothing since."
        warnings.warn(message, DataWarning, stacklevel=3)


def _stored(root: str, record: Record) -> StoredForecast:
    """Plants keep their positions, so the names can come from the newest register and a result pins no version."""
    return StoredForecast(open_store(root), record)


def _write(stored: StoredForecast, out: Target | None, areas_out: Target | None) -> None:
    if out is not None:
        with table_writer(out, ("time", "plant")) as write:
            for table in stored.plant_tables():
                write(table)
    if areas_out is not None:
        with table_writer(areas_out, ("time", "area")) as write:
            write(stored.area_table())
