"""Forecast records: one group for each run, with its plants and its areas."""

import hashlib

import numpy as np

from fleetpv.errors import InputError
from fleetpv.records import Areas, State
from fleetpv.schema import BASES, attrs_of
from fleetpv.store.access import Draft, Store
from fleetpv.store.groups import TIME_ATTRS, Group, text
from fleetpv.store.manifest import Record
from fleetpv.timeline import Array, iso

_PER_PLANT = {
    "basis": (np.uint8, {"flag_values": list(range(len(BASES))), "flag_meanings": " ".join(BASES)}),
    "weather_issue_time": (np.int64, TIME_ATTRS),
}


def begin_record(draft: Draft, time: Array, quantiles: list[str], width: int) -> Group:
    group, plants = draft.new_group("forecasts"), draft.manifest.plants
    group.put("time", ("time",), time, attrs=TIME_ATTRS)
    for name in ("power_kw", *quantiles, "capacity_kw"):
        group.declare(name, ("time", "plant"), (len(time), plants), (len(time), width), np.float32, {"units": "kW"})
    for name, (dtype, attrs) in _PER_PLANT.items():
        group.declare(name, ("plant",), (plants,), (width,), dtype, attrs)  # type: ignore[arg-type]
    return group


def write_plants(arrays: State, group: Group, cut: slice) -> int:
    """Write a chunk, and return a sum that changes with any value but not with how plants are chunked."""
    total = 0
    weight = (np.arange(cut.start, cut.stop, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)) | np.uint64(1)
    for name, array in arrays.items():
        group.write(name, array, (..., cut))
        rows = np.atleast_2d(array.view(f"u{array.itemsize}"))
        salt = np.frombuffer(hashlib.shake_128(name.encode()).digest(8 * len(rows)), np.uint64) | np.uint64(1)
        total += int(((rows * weight).sum(axis=1) * salt).sum())
    return total


def write_areas(arrays: State, group: Group, areas: Areas) -> int:
    group.put("area", ("area",), text(areas.names))
    digest = hashlib.sha256("\n".join(areas.names).encode())
    for name, array in arrays.items():
        group.put(f"area_{name}", ("time", "area"), array, attrs=attrs_of(name) or {"units": "kW"})
        digest.update(array.tobytes())
    return int.from_bytes(digest.digest()[:8])


def find_record(store: Store, at: int | None = None, horizon: str | None = None, model: str | None = None) -> Record:
    """The newest revision of the last forecast issued by ``at``."""
    records = [
        record
        for record in store.manifest.forecasts
        if (at is None or record.issue_time <= at)
        and horizon in (None, record.horizon)
        and (model is None or model.lower() == record.model.lower())
    ]
    if not records:
        wanted = " ".join(part for part in (model, horizon, "forecast") if part)
        when = "" if at is None else f" issued by {iso(at)}"
        raise InputError(f"The store has no {wanted}{when}. `fleetpv run` issues one.")
    return max(reversed(records), key=lambda record: record.issue_time)
