"""The parameters' history as long tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from fleetpv.engine.setup import Setup
from fleetpv.errors import InputError
from fleetpv.models import find_model
from fleetpv.operations.replaying import relearn
from fleetpv.operations.sources import Sources
from fleetpv.operations.tables import stamps
from fleetpv.store.register import plant_names
from fleetpv.store.states import HISTORY
from fleetpv.timeline import Array


def parameter_tables(sources: Sources, model: str, at: int | None, cuts: Sequence[slice]) -> Iterator[pl.DataFrame]:
    """Estimates after each day that had ended by ``at``: as runs recorded them, or else learned now."""
    chosen, timeline = find_model(model, irradiance=sources.manifest.has_ghi), sources.timeline
    slabs = [slab for slab in sources.manifest.history if slab.model == chosen.name]
    days = range(slabs[0].first, slabs[-1].end) if slabs else sources.data_days
    days = days if at is None else range(days.start, min(days.stop, timeline.day_at(at)))
    if not days:
        raise InputError("There are no parameters yet: the store has no complete day of readings by that time.")
    setup = Setup(timeline=timeline, areas=sources.areas, models=(chosen,), spread=False)
    described = chosen.describe(timeline.step)
    for cut in cuts:
        plants = plant_names(sources.store, cut)
        for slab in slabs:
            if slab.first < days.stop and cut.start < slab.high:
                group, own = sources.store.group(slab.path), range(slab.first, min(slab.end, days.stop))
                labels = group.read("parameter").tolist(), group.read("units").tolist()
                arrays = [group.read(name, np.s_[: len(own), :, cut]) for name in HISTORY]
                yield _table(sources, chosen.name, own, plants, *labels, *arrays)
        for own, _, history in () if slabs else relearn(sources, setup, days, "as-issued", cut, history=True):
            labels = [p.name for p in described], [p.units for p in described]
            yield _table(sources, chosen.name, own, plants, *labels, *(history[f"{chosen.name}.{n}"] for n in HISTORY))


def _table(
    sources: Sources, model: str, days: range, plants: pl.Series, names: list[str], units: list[str], *arrays: Array
) -> pl.DataFrame:
    day, plant, parameter = np.nonzero(~np.isnan(arrays[0].transpose(0, 2, 1)))
    ends = np.array([sources.timeline.clock(each + 1) for each in days])
    return pl.DataFrame(
        [
            stamps("time", ends).gather(day),
            plants.gather(plant),
            pl.Series("parameter", names).gather(parameter),
            *(
                pl.Series(name, a[day, parameter, plant], nan_to_null=True)
                for name, a in zip(HISTORY, arrays, strict=True)
            ),
            pl.Series("units", units).gather(parameter),
        ]
    ).with_columns(model=pl.lit(model))
