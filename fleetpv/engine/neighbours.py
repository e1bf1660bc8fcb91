"""Plants with little or no history borrow what the metered plants of their area and size have learned.

Every plant's filter runs from the textbook prior, undisturbed by the others. Only its forecast blends in the
pool, with a weight that falls to nothing as the plant's own days add up.
"""

import numpy as np

from fleetpv.engine.area_sums import AreaSums
from fleetpv.engine.setup import SIZE_CLASSES, Setup
from fleetpv.kernels.screening import DAYS_LEARNED, DAYS_SILENT, LEVEL, chance_up
from fleetpv.records import Areas, State
from fleetpv.timeline import Array

GROWN_DAYS = 10
#: A plant stops lending when its meter has been silent for this long.
STALE_DAYS = 60
#: Nor does it lend while its output is far from its rating, which says more of the register than of its neighbours.
_SOUND_LEVELS = (0.5, 1.6)
#: How many of a pool's own plants the wider pool counts for: an area's parent, and for a size its whole area.
PARENT_WEIGHT, SIZES_WEIGHT = 2.0, 10.0
#: Rooftops and parks differ in shading, cooling and upkeep. These are the bounds between classes, in kW.
_SIZE_BOUNDS = np.array([30.0, 1000.0])


def size_class(capacity_kw: Array) -> Array:
    return np.searchsorted(_SIZE_BOUNDS, capacity_kw, side="right").astype(np.int8)


def lend(sums: AreaSums, trace: State, capacity_kw: Array, area: Array, day_span: Array, setup: Setup) -> None:
    """Add the grown plants' states after each day to their pools. ``capacity_kw`` and ``area`` are (span, plant)."""
    health = trace["health"][1:]
    lends = (health[:, DAYS_LEARNED] >= GROWN_DAYS) & (health[:, DAYS_SILENT] < STALE_DAYS)
    lends &= (health[:, LEVEL] > _SOUND_LEVELS[0]) & (health[:, LEVEL] < _SOUND_LEVELS[1])
    size = np.where(lends, np.where(capacity_kw > 0, size_class(capacity_kw), np.int8(-1))[day_span], np.int8(-1))
    lent = {key: trace[key][1:] for key in setup.lent()}
    lent |= {"lenders": np.ones((len(health), 1, health.shape[-1])), "up": chance_up(health, 2.0)[:, None]}
    for key, values in lent.items():
        if setup.is_lent_by_size(key):
            sums.add_by_class(f"pool.{key}", values, area, day_span, size, SIZE_CLASSES)
        else:
            sums.add_by_class(f"pool.{key}", values, area, day_span, np.minimum(size, 0), 1)


def pool_means(area_trace: State, setup: Setup) -> State:
    """What each area lends, as (day, size class, field, area). NaN while the whole fleet has no lender."""
    lenders, means = area_trace["pool.lenders"][:, :, None], {}
    for key in (*setup.lent(), "up"):
        sums = area_trace[f"pool.{key}"]
        sums = sums.reshape(len(sums), SIZE_CLASSES if setup.is_lent_by_size(key) else 1, -1, sums.shape[-1])
        all_sizes = sums.sum(axis=1, keepdims=True), lenders.sum(axis=1, keepdims=True)
        mean = _drawn_to_parent(*all_sizes, setup.areas, PARENT_WEIGHT, total_weight=0.0)
        if sums.shape[1] > 1:
            mean = mean + _drawn_to_parent(sums - lenders * mean, lenders, setup.areas, SIZES_WEIGHT, SIZES_WEIGHT)
        means[key] = mean
    return means


def _drawn_to_parent(sums: Array, counts: Array, areas: Areas, weight: float, total_weight: float) -> Array:
    """Means in which the parent's counts for ``weight`` more plants. The total is drawn to 0 by ``total_weight``."""
    mean = np.empty_like(sums)
    with np.errstate(invalid="ignore"):
        mean[..., 0] = sums[..., 0] / (counts[..., 0] + total_weight)
    for level in areas.levels[1:]:
        mean[..., level] = (sums[..., level] + weight * mean[..., areas.parent[level]]) / (counts[..., level] + weight)
    return mean


def is_young(trace: State) -> bool:
    """Whether any plant of a trace would borrow."""
    return bool((trace["health"][0, DAYS_LEARNED] < GROWN_DAYS).any())


def borrow(trace: State, means: State, area: Array, size: Array) -> Array:
    """Blend the pools into a trace in place, and return the borrowed share. The arrays are (day, plant).

    The trace gains ``up``: the share of lenders that run, for plants whose meter cannot say.
    """
    share = np.maximum(1 - trace["health"][: len(area), DAYS_LEARNED] / GROWN_DAYS, 0)
    share[np.isnan(means["up"][: len(area), 0, 0, 0])] = 0
    trace["up"] = np.ones((len(share), 1, share.shape[1]))
    day, plant = np.nonzero(share)
    for key, mean in means.items():
        own, lent = trace[key][day, :, plant], mean[day, size[day, plant] % mean.shape[1], :, area[day, plant]]
        trace[key][day, :, plant] = own + share[day, plant, None] * (lent - own)
    return np.asarray(share)
