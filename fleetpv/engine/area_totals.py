"""Sums of any power by area, and the estimate of an area's whole output from the plants that have a reading."""

import numpy as np

from fleetpv.engine.area_sums import AreaSums, ratio, roll_up
from fleetpv.engine.service import Service
from fleetpv.kernels.verdicts import HIGHEST, LOWEST
from fleetpv.records import Areas, Plants, State
from fleetpv.timeline import Array

COLUMNS = ("power_kw", "capacity_kw", "metered_share", "estimate_kw")


def sum_chunk(plants: Plants, power: Array, moments: Array) -> AreaSums:
    """Add up (moment, plant) power of plants in service. An impossible value counts as missing."""
    service = Service.of(plants, moments)
    areas, area = service.areas(plants)
    capacity, sums = service.capacity_kw[service.span], AreaSums(areas)
    given = (capacity > 0) & (power >= LOWEST * capacity) & (power <= HIGHEST * capacity)
    parts = {"power": np.where(given, power, 0.0), "given": capacity * given, "missing": capacity * ~given}
    for name, values in parts.items():
        sums.add(name, values, area, service.span)
    return sums


def area_totals(sums: AreaSums, areas: Areas) -> State:
    """COLUMNS as (moment, area).

    A plant without a value is taken to give as much per kW as the others in its area, or in the nearest area above
    that has any. Estimates therefore add up as the areas nest. They are NaN where the whole fleet has no value.
    """
    total = sums.rolled_up(areas)
    per_kw = ratio(total["power"], total["given"], np.nan)
    for level in areas.levels[1:]:
        per_kw[:, level] = np.where(total["given"][:, level] > 0, per_kw[:, level], per_kw[:, areas.parent[level]])
    missing = sums.direct("missing", areas)
    estimate = total["power"] + roll_up(np.where(missing > 0, missing * per_kw, 0.0), areas)
    capacity = total["given"] + total["missing"]
    power = np.where((total["given"] > 0) | (capacity == 0), total["power"], np.nan)
    return dict(zip(COLUMNS, (power, capacity.round(6), ratio(total["given"], capacity), estimate), strict=True))
