"""Plants with little or no history borrow what the metered plants of their area have learned.

Every plant's filter runs from the textbook prior, undisturbed by the others. Only its forecast blends in the
area's mean parameters, with a weight that falls to nothing as the plant's own days add up.
"""

import numpy as np

from fleetpv.engine.area_sums import AreaSums
from fleetpv.engine.setup import Setup
from fleetpv.kernels.screening import DAYS_LEARNED
from fleetpv.records import State
from fleetpv.timeline import Array

GROWN_DAYS = 10
PARENT_WEIGHT = 1.0  # the parent's mean counts as this many of an area's own lenders


def lend(sums: AreaSums, trace: State, in_service: Array, area: Array, day_span: Array, setup: Setup) -> None:
    """Add the grown plants' states after each day to their areas' pools."""
    lends = (trace["health"][1:, DAYS_LEARNED] >= GROWN_DAYS) & in_service[day_span]
    sums.add("pool.lenders", lends.astype(np.float32), area, day_span)
    for key in setup.lent():
        values = np.multiply(trace[key][1:], lends[:, None], dtype=np.float32)
        sums.add(f"pool.{key}", values.reshape(-1, values.shape[-1]), area, np.repeat(day_span, values.shape[1]))


def pool_means(area_trace: State, setup: Setup) -> State:
    """What each area lends, as (day, field, area): its own mean, drawn towards its parent's. NaN without lenders."""
    areas, lenders, means = setup.areas, area_trace["pool.lenders"], {}
    for key in setup.lent():
        sums = area_trace[f"pool.{key}"]
        with np.errstate(invalid="ignore"):
            mean = sums / lenders
        for depth in range(1, areas.depth.max() + 1):
            level = np.flatnonzero(areas.depth == depth)
            above = mean[..., areas.parent[level]]
            mean[..., level] = (sums[..., level] + PARENT_WEIGHT * above) / (lenders[..., level] + PARENT_WEIGHT)
        means[key] = mean
    return means


def borrow(trace: State, means: State, area: Array) -> Array:
    """Blend the pools into a trace in place. ``area`` and the result, the borrowed share, are (day, plant)."""
    share = np.maximum(1 - trace["health"][:, DAYS_LEARNED] / GROWN_DAYS, 0)
    if not means:
        return np.zeros_like(share)
    share[np.isnan(next(iter(means.values()))[:, 0, 0])] = 0
    day, plant = np.nonzero(share)
    for key, mean in means.items():
        own = trace[key][day, :, plant]
        trace[key][day, :, plant] = own + share[day, plant, None] * (mean[day, :, area[day, plant]] - own)
    return np.asarray(share)
