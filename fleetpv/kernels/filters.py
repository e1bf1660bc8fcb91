"""The recursive filter that all learning models share: an extended Kalman filter with one measurement a step.

With a linear response it is recursive least squares. The covariance is kept as its lower triangle, row by row.
"""

from collections.abc import Callable
from functools import cache
from math import inf
from typing import Any, NamedTuple

from fleetpv.kernels.algebra import add_multiple, dot, multiply, subtract_outer
from fleetpv.kernels.jit import inline, kernel
from fleetpv.kernels.lanes import (
    LANES,
    Lanes,
    Mask,
    Scratch,
    anywhere,
    at_least,
    beyond,
    known,
    load,
    put,
    scratch,
    splat,
    sqrt,
    where,
)
from fleetpv.kernels.sky import clearness
from fleetpv.timeline import Array

#: Whatever a model's regressors are made from; mostly the sky.
Inputs = Array | tuple[Array, ...]
#: ``regressors(inputs, t, p, x)`` fills ``x`` for interval ``t`` of the plants from ``p`` on.
Regressors = Callable[[Any, int, int, Scratch], None]
#: ``response(size, theta, x, h)`` gives the per-unit power, and fills ``h`` with its gradient in ``theta``.
Response = Callable[[int, Scratch, Scratch, Scratch], Lanes]

#: So many values of state stay in the first-level cache beside the inputs.
_CACHED_LANES = 280


@inline
def linear(size: int, theta: Scratch, x: Scratch, h: Scratch) -> Lanes:
    for i in range(size):
        h[i] = x[i]
    return dot(size, theta, x)


@inline
def update(
    size: int, theta: Scratch, r: Scratch, h: Scratch, v: Scratch, error: Lanes, use: Mask, noise: float, outlier: float
) -> None:
    """One measurement, as ``R - v v' / s`` with ``v = R h`` and ``s = h'v + noise``. Lanes not in ``use`` stay put.

    An error of ``z`` standard deviations, beyond ``outlier``, has its variance multiplied by ``z / outlier``.
    """
    multiply(size, r, h, v)
    s = noise + dot(size, h, v)
    if outlier < inf and anywhere(error * error > s * (outlier * outlier)):
        s = where(error * error > s * (outlier * outlier), abs(error) * sqrt(s) / outlier, s)
    for i in range(size):
        v[i] = where(use, v[i], 0.0)
    inverse = where(use, 1.0 / s, 0.0)
    add_multiple(size, theta, v, where(use, error, 0.0) * inverse)
    subtract_outer(size, r, v, inverse)


@inline
def _usable(reading: Lanes, expected: Lanes, light: Lanes, limit: Lanes) -> Mask:
    # At the inverter's limit a reading is only a lower bound, which says nothing if the model is above it too.
    clipped = (reading >= 0.98 * limit) & (expected >= reading)
    return known(reading - expected) & (light > 0.0) & ~clipped


@inline
def _parts(size: int, states: Scratch, first: int) -> tuple[Scratch, Scratch, Scratch, Scratch]:
    """A tile's parameters, those of the day's start, whether the day has taught anything, and the covariance."""
    theta = beyond(states, first)
    return theta, beyond(theta, size), beyond(theta, 2 * size), beyond(theta, 2 * size + 1)


class Kernels(NamedTuple):
    learn: Callable[..., None]
    predict: Callable[..., None]


@cache
def kernels_for(size: int, regressors: Regressors, response: Response) -> Kernels:
    """The two kernels of a model, with its number of parameters fixed at compile time."""
    packed = size * (size + 1) // 2
    # A small filter's update waits for its own results, so several tiles of plants take turns at each step.
    each = 2 * size + 1 + packed
    together = max(1, _CACHED_LANES // each)
    room = together * each

    def learn(
        inputs: Inputs,
        light: Array,
        reading: Array,
        limit: Array,
        start: Array,
        noise: float,
        outlier: float,
        drift: Array,
        gain_drift: float,
        ceiling: Array,
        covariance: Array,
        path: Array,
        variance_path: Array,
        covariance_path: Array,
        hindcast: Array,
    ) -> None:
        """Learn day by day from ``path[0]`` and ``covariance``, which is updated in place.

        ``path[d + 1]`` gets the parameters after day ``d``; unless they are empty, the other two paths get theirs
        and ``hindcast`` the power that the parameters of each day's start would have given. After each day that
        taught something, ``drift`` is added to the variances that are below their ``ceiling``, and the
        variance ``gain_drift`` to a factor common to all parameters.
        """
        states, x, h, v = scratch(room), scratch(size), scratch(size), scratch(size)
        for first in range(0, reading.shape[1], together * LANES):
            tiles = min(together, (reading.shape[1] - first) // LANES)
            for tile in range(tiles):
                theta, morning, taught, r = _parts(size, states, tile * each)
                for i in range(size):
                    theta[i] = morning[i] = load(path, (0, i, first + tile * LANES))
                for k in range(packed):
                    r[k] = load(covariance, (k, first + tile * LANES))
                taught[0] = splat(0.0)
            for d in range(len(start) - 1):
                for t in range(start[d], start[d + 1]):
                    for tile in range(tiles):
                        p, (theta, morning, taught, r) = first + tile * LANES, _parts(size, states, tile * each)
                        lit = load(light, (t, p))
                        if not anywhere(lit > 0.0):
                            if len(hindcast):
                                put(hindcast, (t, p), 0.0)
                            continue
                        regressors(inputs, t, p, x)
                        if len(hindcast):
                            put(hindcast, (t, p), response(size, morning, x, h))
                        measured, expected = load(reading, (t, p)), response(size, theta, x, h)
                        use = _usable(measured, expected, lit, load(limit, (d, p)))
                        if anywhere(use):
                            update(size, theta, r, h, v, measured - expected, use, noise, outlier)
                            taught[0] = where(use, 1.0, taught[0])
                for tile in range(tiles):
                    p, (theta, morning, taught, r) = first + tile * LANES, _parts(size, states, tile * each)
                    if gain_drift > 0.0:
                        subtract_outer(size, r, theta, -gain_drift * taught[0])
                    for i in range(size):
                        k, morning[i] = i * (i + 3) // 2, theta[i]
                        r[k] += where(r[k] < ceiling[i], taught[0] * drift[i], 0.0)
                        put(path, (d + 1, i, p), theta[i])
                        if len(variance_path):
                            put(variance_path, (d, i, p), at_least(r[k], 0.0))
                    taught[0] = splat(0.0)
                    for k in range(packed if len(covariance_path) else 0):
                        put(covariance_path, (d + 1, k, p), r[k])
            for tile in range(tiles):
                r = _parts(size, states, tile * each)[3]
                for k in range(packed):
                    put(covariance, (k, first + tile * LANES), r[k])

    def predict(
        inputs: Inputs,
        light: Array,
        reading: Array,
        limit: Array,
        start: Array,
        day: Array,
        noise: float,
        outlier: float,
        path: Array,
        covariance_path: Array,
        out: Array,
    ) -> None:
        """Power for window ``w`` from ``path[day[w]]``. Given covariances, a copy first follows its readings."""
        theta, r = scratch(size), scratch(packed)
        x, h, v = scratch(size), scratch(size), scratch(size)
        follow = len(covariance_path) > 0
        for w in range(len(day)):
            for p in range(0, out.shape[1], LANES):
                for i in range(size):
                    theta[i] = load(path, (day[w], i, p))
                if follow:
                    for k in range(packed):
                        r[k] = load(covariance_path, (day[w], k, p))
                for t in range(start[w], start[w + 1]):
                    lit = load(light, (t, p))
                    if not anywhere(lit > 0.0):
                        put(out, (t, p), 0.0)
                        continue
                    regressors(inputs, t, p, x)
                    expected = response(size, theta, x, h)
                    put(out, (t, p), expected)
                    if follow:
                        measured = load(reading, (t, p))
                        use = _usable(measured, expected, lit, load(limit, (w, p)))
                        if anywhere(use):
                            update(size, theta, r, h, v, measured - expected, use, noise, outlier)

    parts, variant = (regressors, response, clearness), f"_{size}"  # regressors may compile in the sky's formulas
    return Kernels(kernel(learn, *parts, variant=variant), kernel(predict, *parts, variant=variant))
