"""Correcting an hour-ahead forecast by the plant's errors earlier that day."""

from math import exp

from fleetpv.kernels.jit import kernel
from fleetpv.kernels.lanes import LANES, known, load, put, splat, sqrt, where
from fleetpv.timeline import Array

_FADE_HOURS = 5.0
_MEMORY_HOURS = 2.0
_DOUBT = 0.08  # envelope squared times hours: errors in less light than this count for less than half


@kernel
def correct(expected: Array, envelope: Array, reading: Array, start: Array, hours: float, width: Array) -> None:
    """Shift ``expected`` in place by the errors before it in its window, fading with their age.

    Age runs from each plant's own last reading, so a late meter gives a weaker correction. ``width`` gets the
    share of the usual spread that is left.
    """
    fade, memory = exp(-hours / _FADE_HOURS), exp(-hours / _MEMORY_HOURS)
    for w in range(len(start) - 1):
        for p in range(0, expected.shape[1], LANES):
            error = light = fresh = splat(0.0)
            for t in range(start[w], start[w + 1]):
                forecast, lit = load(expected, (t, p)), load(envelope, (t, p))
                miss = load(reading, (t, p)) - forecast
                fresh = fresh * fade
                trust = fresh / (light + _DOUBT)
                put(expected, (t, p), forecast + trust * error * lit)
                put(width, (t, p), sqrt(1.0 - trust * light * trust * light))
                seen = known(miss) & (lit > 0.0)
                error = where(seen, memory * error + hours * miss * lit, error)
                light = where(seen, memory * light + hours * lit * lit, light)
                fresh = where(seen, 1.0, fresh)
