"""The parameters' history as long tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from fleetpv.engine.setup import Setup
from fleetpv.errors import InputError
from fleetpv.models import find_model
from fleetpv.models.physical import RANGES, UNITS, derived
from fleetpv.operations.exports.relearning import relearn
from fleetpv.operations.sources import Sources
from fleetpv.operations.tables import stamps
from fleetpv.store.manifest import Slab
from fleetpv.store.register import plant_names
from fleetpv.store.states import HISTORY
from fleetpv.timeline import Array

#: Some days, the units of each parameter by its name, and the estimates and deviations as (day, parameter, plant).
_Stretches = Iterator[tuple[range, dict[str, str], list[Array]]]


def parameter_tables(sources: Sources, model: str, at: int | None, cuts: Sequence[slice]) -> Iterator[pl.DataFrame]:
    """Estimates after each day that had ended by ``at``: as runs recorded them, or else learned now.

    What follows from the estimates of the paper's models comes as more rows, with the ``low`` and ``high`` ends of
    its physical range where there is one.
    """
    # A run may have been given a model that has no name in the table.
    slabs = [slab for slab in sources.manifest.history if slab.model == model.lower()]
    days = range(slabs[0].first, slabs[-1].end) if slabs else sources.data_days
    days = days if at is None else range(days.start, min(days.stop, sources.timeline.day_at(at)))
    if not days:
        raise InputError("There are no parameters yet: the store has no complete day of readings by that time.")
    for cut in cuts:
        plants = plant_names(sources.store, cut)
        for own, units, arrays in (
            _recorded(sources, slabs, days, cut) if slabs else _learned(sources, model, days, cut)
        ):
            yield _table(sources, own, plants, units, *arrays).with_columns(model=pl.lit(model.lower()))


def _recorded(sources: Sources, slabs: list[Slab], days: range, cut: slice) -> _Stretches:
    for slab in slabs:
        if slab.first < days.stop and cut.start < slab.high:
            group, own = sources.store.group(slab.path), range(slab.first, min(slab.end, days.stop))
            units = dict(zip(group.read("parameter").tolist(), group.read("units").tolist(), strict=True))
            yield own, units, [group.read(name, np.s_[: len(own), :, cut]) for name in HISTORY]


def _learned(sources: Sources, model: str, days: range, cut: slice) -> _Stretches:
    chosen = find_model(model, irradiance=sources.manifest.has_ghi)
    setup = Setup(timeline=sources.timeline, areas=sources.areas, models=(chosen,), spread=False)
    units = {parameter.name: parameter.units for parameter in chosen.describe(sources.timeline.step)}
    for own, _, history in relearn(sources, setup, days, "as-issued", cut, history=True):
        yield own, units, [history[f"{chosen.name}.{name}"] for name in HISTORY]


def _table(
    sources: Sources, days: range, plants: pl.Series, units: dict[str, str], estimate: Array, deviation: Array
) -> pl.DataFrame:
    if more := derived(dict(zip(units, estimate.swapaxes(0, 1), strict=True))):
        rows = np.stack(list(more.values()), axis=1, dtype=np.float32)
        units = units | {name: UNITS.get(name, "1") for name in more}
        estimate, deviation = np.hstack([estimate, rows]), np.hstack([deviation, np.full_like(rows, np.nan)])
    day, plant, parameter = np.nonzero(~np.isnan(estimate.transpose(0, 2, 1)))
    ends = np.array([sources.timeline.clock(each + 1) for each in days])
    low, high = np.array([RANGES.get(name, (np.nan, np.nan)) for name in units], np.float32).T
    numbers = {"estimate": estimate[day, parameter, plant], "deviation": deviation[day, parameter, plant]}
    numbers |= {"low": low[parameter], "high": high[parameter]}
    return pl.DataFrame(
        [
            stamps("time", ends).gather(day),
            plants.gather(plant),
            pl.Series("parameter", list(units)).gather(parameter),
            *(pl.Series(name, values, nan_to_null=True) for name, values in numbers.items()),
            pl.Series("units", list(units.values())).gather(parameter),
        ]
    )
