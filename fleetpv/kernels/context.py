"""What the hours around an interval say about its sky. It is worked out once per station, not per plant."""

import numpy as np

from fleetpv.kernels import channels as c
from fleetpv.kernels.jit import inline, kernel
from fleetpv.timeline import Array

_CLOUD, _TEMPERATURE, _GHI = range(3)
_REACH_HOURS = 6


@inline
def _eighth(value: float) -> float:
    square = float(value) * value
    return (square * square) * (square * square)


@inline
def _accumulate(series: Array, eighth: bool, running: Array) -> None:
    """Running sums of the values that are known, or of their eighth powers, and of their number."""
    running[0, 0] = running[0, 1] = 0.0
    for t in range(len(series)):
        missing = np.isnan(series[t])
        running[t + 1, 0] = running[t, 0] + (0.0 if missing else (_eighth(series[t]) if eighth else series[t]))
        running[t + 1, 1] = running[t, 1] + (0.0 if missing else 1.0)


@inline
def _mean(running: Array, first: int, last: int) -> float:
    mean: float = (running[last + 1, 0] - running[first, 0]) / (running[last + 1, 1] - running[first, 1])
    return mean


@inline
def _warming(air: Array, running: Array, t: int, hour: int) -> float:
    """Sunshine warms the air, so the course of the temperature tells thin cloud from thick, which cover cannot.

    The sum of the rise since the coolest of the past hours, the fall to the coolest of the coming ones, the present
    slope over three hours, and half the excess over the mean. NaN unless the hours on both sides are known.
    """
    before = after = air[t]
    for lag in range(hour, _REACH_HOURS * hour + 1, hour):
        before = air[t - lag] if air[t - lag] < before else before
        after = air[t + lag] if air[t + lag] < after else after
    rise, fall = _mean(running, t, t + 2 * hour) - before, _mean(running, t - hour, t + hour) - after
    excess = air[t] - _mean(running, t - _REACH_HOURS * hour, t + _REACH_HOURS * hour)
    warming: float = rise + fall + 1.5 * (air[t + hour] - air[t - hour]) + 0.5 * excess
    return warming


@kernel
def with_context(wide: Array, wide_start: Array, start: Array, hour: int, out: Array) -> None:
    """Crop six hours off both ends of each window, and add what they tell. An hour has ``hour`` intervals."""
    sums = np.empty((4, np.max(wide_start[1:] - wide_start[:-1]) + 1, 2))
    clouds, decks, airs, ghis = sums[0], sums[1], sums[2], sums[3]
    reach = _REACH_HOURS * hour
    for w in range(len(start) - 1):
        for s in range(wide.shape[1]):
            low, high = wide_start[w], wide_start[w + 1]
            cloud, air, ghi = wide[_CLOUD, s, low:high], wide[_TEMPERATURE, s, low:high], wide[_GHI, s, low:high]
            _accumulate(cloud, False, clouds)
            _accumulate(cloud, True, decks)
            _accumulate(air, False, airs)
            _accumulate(ghi, False, ghis)
            for row in range(start[w], start[w + 1]):
                t = row - start[w] + reach
                trend = cloud[t + hour] - cloud[t - hour]
                out[c.W_CLOUD, row, s] = cloud[t]
                out[c.W_CLOUD_NEAR, row, s] = _mean(clouds, t - 2 * hour, t + 2 * hour)
                out[c.W_OVERCAST, row, s] = _mean(decks, t - reach, t + reach)
                out[c.W_CLOUD_TREND, row, s] = 0.0 if np.isnan(trend) else trend
                out[c.W_TEMPERATURE, row, s] = air[t]
                out[c.W_WARMING, row, s] = _warming(air, airs, t, hour)
                out[c.W_GHI, row, s] = ghi[t] / 1000
                out[c.W_GHI_NEAR, row, s] = _mean(ghis, t - 2 * hour, t + 2 * hour) / 1000
