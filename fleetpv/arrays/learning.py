"""``learn``: from readings to a state."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from fleetpv.arrays.inputs import Fleet, Frame, finish, listed, moments_of, timeline_of
from fleetpv.arrays.states import knowledge_in, setup_of, state_variables
from fleetpv.engine.graph import Knowledge, lazy, learn_days
from fleetpv.engine.setup import LONGEST_STRETCH, Setup, signature
from fleetpv.engine.views import learning_view
from fleetpv.errors import InputError
from fleetpv.models import check_drift, find_model
from fleetpv.models.base import Model
from fleetpv.timeline import as_date


def learn(
    plants: Frame,
    power: xr.DataArray,
    weather: Frame | Sequence[Frame],
    *,
    model: str | Model | None = None,
    drift: float | None = None,
    timezone: str | None = None,
    state: xr.Dataset | None = None,
    history: bool = False,
) -> xr.Dataset:
    """Learn each plant from the complete local days of ``power``, in kW by time and plant.

    ``plants`` and ``weather`` have the columns or variables of the plain forms; weather with an ``issue_time`` is
    a forecast, and both kinds may be given in a list. Stamps without a zone are UTC. Given the ``state`` of an
    earlier call, learning goes on from where that stopped, with its model; otherwise the default is ``adaptive``.
    ``timezone`` defines the days, by default as the register says. ``drift`` is the share of the prior variance that
    each day adds, in place of the model's own. A ``state`` keeps the zone and the drift that it began with.

    The result has each parameter's ``estimate`` and ``deviation`` (with ``history``, after every day) and the
    variables ``state.*``, which are for ``learn`` and ``forecast`` alone.
    """
    fleet = Fleet.like(power, plants, complete=True)
    if state is None:
        timeline, ghi = timeline_of(power, fleet.zone(timezone)), any("ghi" in each for each in listed(weather))
        chosen = find_model(model or "adaptive", irradiance=ghi, drift=drift)
        check_drift([chosen], drift)
        setup, known = (
            Setup(timeline=timeline, areas=fleet.areas, models=(chosen,)),
            Knowledge([None] * len(fleet.cuts), None),
        )
    else:
        _check_unchanged(state, drift=drift, timezone=timezone)
        setup, ghi, drift = setup_of(state, fleet, model), bool(state.attrs["irradiance"]), state.attrs.get("drift")
        timeline, chosen, known = setup.timeline, setup.models[0], knowledge_in(state, fleet, setup)
    first, last = timeline.containing(moments_of(power)[[0, -1]])
    days = range(timeline.day_of(first) if state is None else int(state.attrs["day"]), timeline.day_of(last + 1))
    if not days:
        raise InputError(
            f"The power has no day that ends after {as_date(days.start)} begins, so nothing can be learned."
        )

    readings, reports, histories = fleet.readings(power, timeline), fleet.weather(weather), []
    for begin in range(days.start, days.stop, LONGEST_STRETCH):
        stretch = range(begin, min(begin + LONGEST_STRETCH, days.stop))
        view = lazy(learning_view, reports, timeline=timeline, days=stretch, kind="as-issued")
        learning = learn_days(fleet.plants, readings, known, view, setup, history=history or stretch.stop == days.stop)
        known = learning.state
        histories.append((len(stretch), learning.history))

    described, variables = chosen.describe(timeline.step), dict[str, Any]()
    for name in ("estimate", "deviation"):
        key, count = f"{chosen.name}.{name}", len(described)
        if history:
            paths = [fleet.join([c[key] for c in chunks], (length, count), np.float32) for length, chunks in histories]
            variables[name] = (("day", "parameter", "plant"), da.concatenate(paths))
        else:
            variables[name] = (
                ("parameter", "plant"),
                fleet.join([c[key][-1] for c in histories[-1][1]], (count,), np.float32),
            )
    variables |= state_variables(known, fleet, setup)
    coords: dict[str, Any] = {"plant": fleet.names, "area": fleet.areas.names, "parameter": [p.name for p in described]}
    coords["units"] = ("parameter", [p.units for p in described])
    if history:
        coords["day"] = np.arange(days.start, days.stop).astype("datetime64[D]")
    attrs = {"model": chosen.name, "irradiance": int(ghi), "signature": signature(setup), "day": days.stop}
    attrs |= {"timezone": timeline.zone, "step": timeline.step, "phase": timeline.phase}
    attrs |= {} if drift is None else {"drift": drift}
    return finish(xr.Dataset(variables, coords, attrs), power, state, *listed(weather))


def _check_unchanged(state: xr.Dataset, **settings: object) -> None:
    for name, value in settings.items():
        if value is not None and value != state.attrs.get(name):
            raise InputError(f"{name}: the state was not learned with {value}. Leave it out, or learn without a state.")
