"""Correcting an hour-ahead forecast by the plant's errors earlier that day.

A Kalman filter splits the error, in units of its usual size, into a part that passes with the clouds and one that
lasts, like haze, snow or a failed string. Both fade between readings, so a late meter gives a weaker correction and
a wider band.
"""

from math import exp

from fleetpv.kernels.jit import inline, kernel
from fleetpv.kernels.lanes import LANES, Lanes, at_most, known, load, put, splat, sqrt, where
from fleetpv.timeline import Array

_FAST_HOURS, _SLOW_HOURS = 2.5, 30.0
_FAST_SHARE, _SLOW_SHARE = 0.8, 0.2  # of the variance
_NOISE = 0.2  # per unit, of an hour's reading: errors in dim light say little about the hours to come


@inline
def _usual_error(forecast: Lanes, envelope: Lanes) -> Lanes:
    """Up to a factor. It is largest under broken cloud."""
    clearness = at_most(forecast / (envelope + 0.08), 1.0)
    return (envelope + 0.12) * (0.5 + 2.0 * clearness * (1.0 - clearness))


@kernel
def correct(expected: Array, envelope: Array, reading: Array, start: Array, hours: float, width: Array) -> None:
    """Shift ``expected`` in place by the errors before it in its window; ``width`` gets the share of spread left."""
    fast_fade, slow_fade = exp(-hours / _FAST_HOURS), exp(-hours / _SLOW_HOURS)
    for w in range(len(start) - 1):
        for p in range(0, expected.shape[1], LANES):
            # The two parts, and how much of their covariance the readings have explained.
            fast = slow = of_fast = of_slow = of_both = splat(0.0)
            for t in range(start[w], start[w + 1]):
                fast, slow = fast * fast_fade, slow * slow_fade
                of_fast, of_slow = of_fast * (fast_fade * fast_fade), of_slow * (slow_fade * slow_fade)
                of_both = of_both * (fast_fade * slow_fade)
                forecast, lit = load(expected, (t, p)), load(envelope, (t, p))
                usual = _usual_error(forecast, lit)
                corrected = forecast + usual * (fast + slow)
                with_fast, with_slow = _FAST_SHARE - of_fast - of_both, _SLOW_SHARE - of_slow - of_both
                put(expected, (t, p), corrected)
                put(width, (t, p), sqrt(with_fast + with_slow))
                miss = load(reading, (t, p)) - corrected
                seen = known(miss) & (lit > 0.0)
                weight = usual / (usual * usual * (with_fast + with_slow) + _NOISE * _NOISE / hours)
                innovation, learned = where(seen, weight * miss, 0.0), where(seen, weight * usual, 0.0)
                fast, slow = fast + with_fast * innovation, slow + with_slow * innovation
                of_fast += learned * with_fast * with_fast
                of_slow += learned * with_slow * with_slow
                of_both += learned * with_fast * with_slow
