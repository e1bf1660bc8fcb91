"""Lagged values that skip the night, and an autoregression iterated forward."""

from math import inf

from fleetpv.kernels.filters import linear, update
from fleetpv.kernels.jit import kernel
from fleetpv.kernels.lanes import LANES, anywhere, known, load, put, scratch, where
from fleetpv.timeline import Array

ORDER = 12
_PACKED = ORDER * (ORDER + 1) // 2


@kernel
def with_lags(series: Array, counts: Array, start: Array, before: Array, after: Array, out: Array) -> None:
    """Fill ``out`` (series and lag, row, plant) with each series followed by its values at the last rows that count.

    Window ``w`` takes the lags ``before[w]`` (series and lag, plant; newest first) to ``after[w]``. For consecutive
    days pass two views of one array, a day apart.
    """
    depth = before.shape[1] // len(series)
    for w in range(len(start) - 1):
        for p in range(0, counts.shape[1], LANES):
            for k in range(before.shape[1]):
                put(after, (w, k, p), load(before, (w, k, p)))
            for t in range(start[w], start[w + 1]):
                moves = load(counts, (t, p)) > 0.0
                for s in range(len(series)):
                    newer = load(series, (s, t, p))
                    put(out, (s * (depth + 1), t, p), newer)
                    for i in range(depth):
                        older = load(after, (w, s * depth + i, p))
                        put(out, (s * (depth + 1) + i + 1, t, p), older)
                        put(after, (w, s * depth + i, p), where(moves, newer, older))
                        newer = older


def _iterate(
    light: Array, reading: Array, start: Array, day: Array, noise: float, path: Array, covariances: Array, out: Array
) -> None:
    """Power for window ``w`` from ``path[day[w]]``, which holds the coefficients and then the lags.

    Where there is no reading, the prediction takes its place among the lags. Given covariances, a copy of the
    coefficients follows the readings.
    """
    a, lags, r = scratch(ORDER), scratch(ORDER), scratch(_PACKED)
    h, v = scratch(ORDER), scratch(ORDER)
    follow = len(covariances) > 0
    for w in range(len(day)):
        for p in range(0, out.shape[1], LANES):
            for i in range(ORDER):
                a[i], lags[i] = load(path, (day[w], i, p)), load(path, (day[w], ORDER + i, p))
            for k in range(_PACKED if follow else 0):
                r[k] = load(covariances, (day[w], k, p))
            for t in range(start[w], start[w + 1]):
                lit, measured = load(light, (t, p)) > 0.0, load(reading, (t, p))
                expected = linear(ORDER, a, lags, h)
                put(out, (t, p), where(lit, expected, 0.0))
                use = lit & known(measured - expected)
                if follow and anywhere(use):
                    update(ORDER, a, r, h, v, measured - expected, use, noise, inf)
                for i in range(ORDER - 1, 0, -1):
                    lags[i] = where(lit, lags[i - 1], lags[i])
                lags[0] = where(lit, where(known(measured), measured, expected), lags[0])


iterate = kernel(_iterate, update)
