"""The Dataset that carries a state from ``learn`` to ``forecast``, or to the next ``learn``."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from fleetpv.arrays.inputs import Fleet
from fleetpv.engine.graph import Knowledge, lazy
from fleetpv.engine.setup import Setup, signature
from fleetpv.errors import InputError
from fleetpv.models import find_model
from fleetpv.models.base import Model
from fleetpv.records import State
from fleetpv.timeline import Array, Timeline


def setup_of(state: xr.Dataset, fleet: Fleet, model: str | Model | None, **more: Any) -> Setup:
    attrs = state.attrs
    if "signature" not in attrs:
        raise InputError("state: this is not a result of fleetpv.learn.")
    chosen = find_model(model or attrs["model"], irradiance=bool(attrs["irradiance"]), drift=attrs.get("drift"))
    timeline = Timeline(int(attrs["step"]), attrs["timezone"], int(attrs["phase"]))
    setup = Setup(timeline=timeline, areas=fleet.areas, models=(chosen,), **more)
    if signature(setup) != attrs["signature"]:
        raise InputError(f"state: it was learned with another model or version than this {chosen.name}. Learn again.")
    return setup


def state_variables(known: Knowledge, fleet: Fleet, setup: Setup) -> dict[str, Any]:
    """The reverse of ``knowledge_in``."""
    variables: dict[str, Any] = {}
    for key, start in setup.plant_start().items():
        variables[f"state.{key}"] = (
            (f"{key}_field", "plant"),
            fleet.join([c[key] for c in known.chunks], start.shape, float),
        )
    for key, start in setup.area_start().items():
        array = da.from_delayed(known.areas[key], (len(start), len(fleet.areas.names)), float)
        variables[f"state.area.{key}"] = ((f"area.{key}_field", "area"), array)
    return variables


def knowledge_in(state: xr.Dataset, fleet: Fleet, setup: Setup) -> Knowledge:
    """A state for the fleet's plants and areas, matched by name. New ones start afresh."""

    def aligned(name: str, dim: str, labels: Any, start: Array) -> xr.DataArray:
        array = state[name]
        if np.array_equal(array[dim].values, labels):
            return array
        had = xr.DataArray(np.isin(labels, array[dim].values), dims=dim)
        return array.reindex({dim: labels}).where(had, xr.DataArray(start, dims=array.dims[:1]))

    start = setup.plant_start()
    columns = [fleet.parts(aligned(f"state.{key}", "plant", fleet.names, vector)) for key, vector in start.items()]
    pools = [aligned(f"state.area.{key}", "area", fleet.areas.names, v).data for key, v in setup.area_start().items()]
    return Knowledge(
        [lazy(_as_state, *arrays, keys=list(start)) for arrays in zip(*columns, strict=True)],
        lazy(
            _as_state,
            *(da.asarray(pool).rechunk(-1).to_delayed(optimize_graph=False)[0, 0] for pool in pools),
            keys=list(setup.area_start()),
        ),
    )


def _as_state(*arrays: Array, keys: list[str]) -> State:
    return dict(zip(keys, arrays, strict=True))
