"""The verdict on each reading of a day, as far as it can be told without the day's energy."""

from math import nan

from fleetpv.kernels import channels as c
from fleetpv.kernels.jit import inline, kernel
from fleetpv.kernels.lanes import LANES, Lanes, Mask, anywhere, at_least, at_most, known, load, put, splat, sqrt, where
from fleetpv.timeline import Array

# Readings are per unit of capacity.
HIGHEST = 1.2
LOWEST = -0.05
STANDBY = 0.02  # the most that an idle plant's meter shows
IDLE_SHARE = 0.01  # of the expected output
BRIGHT = 0.15  # the expected output from which a running plant cannot show zero
STUCK_HOURS = 3.0
_LEAST_SURPRISE, _MOST_SURPRISE = 0.2, 1.5


@inline
def expected(sky: Array, t: int, p: int) -> Lanes:
    """A rough output that needs nothing learned."""
    cloud = load(sky, (c.CLOUD, t, p))
    return load(sky, (c.ENVELOPE, t, p)) * where(known(cloud), 1.0 - 0.75 * cloud * cloud * cloud, 0.6)


@inline
def _surprise(y: Lanes, lit: Mask, top: Lanes, grain: Lanes) -> Lanes:
    """How much an hour of repeating ``y`` counts: little where clipping or a coarse meter would explain it."""
    by_grain = at_most(at_least(sqrt(y / grain) / 8.0, _LEAST_SURPRISE), _MOST_SURPRISE)
    return where(lit, where(y >= top, _LEAST_SURPRISE, by_grain), _MOST_SURPRISE)


@inline
def mark_readings(
    sky: Array,
    reading: Array,
    low: int,
    high: int,
    p: int,
    hours: float,
    top: Lanes,
    grain: Lanes,
    previous: Lanes,
    held: Lanes,
    verdict: Array,
) -> tuple[Lanes, Lanes]:
    """Fill ``verdict`` from row ``low`` up to ``high``, and return ``previous`` and ``held`` for the next day.

    ``previous`` is the last reading and ``held`` the weighted hours for which it has been repeated. Readings from
    ``top`` up may be clipped, and ``grain`` is the smallest step of the meter.
    """
    mark, lasting = splat(c.GOOD), False
    for t in range(low, high):
        y, lit = load(reading, (t, p)), load(sky, (c.ENVELOPE, t, p)) > 0.0
        if not anywhere(lit | (abs(y) > STANDBY)):
            mark, previous, held = where(known(y), c.GOOD, c.MISSING), y, splat(0.0)
            put(verdict, (t, p), mark)
            continue
        due, same = expected(sky, t, p), y == previous
        bright = due > BRIGHT + 2.0 * grain
        idle = bright & (y <= IDLE_SHARE * due)
        stuck = same & (y > STANDBY)
        if anywhere(same):
            held = where(same & (y > 0.0) & (lit | stuck), held + hours * _surprise(y, lit, top, grain), 0.0)
            frozen = held > STUCK_HOURS - 1e-6
            idle = idle | (same & (mark == c.OUTAGE)) | (frozen & bright & ~stuck)
            stuck = stuck & frozen
            lasting |= anywhere(stuck | (same & idle))
        else:
            held = splat(0.0)
        impossible = (y > HIGHEST) | (y > 0.3 + grain + 2.0 * load(sky, (c.NORMAL, t, p)))
        mark = where(
            lit, where(impossible, c.SPIKE, where(idle, c.OUTAGE, c.GOOD)), where(y > STANDBY, c.NIGHT, c.GOOD)
        )
        mark = where(stuck, c.STUCK, where(y < LOWEST, c.SPIKE, where(known(y), mark, c.MISSING)))
        put(verdict, (t, p), mark)
        previous = y
    if lasting:
        _mark_beginnings(sky, reading, low, high, p, verdict)
    return where(previous > STANDBY, previous, 0.0), held


@inline
def _mark_beginnings(sky: Array, reading: Array, low: int, high: int, p: int, verdict: Array) -> None:
    """A run of equal readings shows its fault only after a while. Carry the verdict back to where it began."""
    for t in range(high - 2, low - 1, -1):
        later = load(verdict, (t + 1, p))
        faulty = (later == c.STUCK) | ((later == c.OUTAGE) & (load(sky, (c.ENVELOPE, t, p)) > 0.0))
        same = load(reading, (t, p)) == load(reading, (t + 1, p))
        put(verdict, (t, p), where(same & faulty, later, load(verdict, (t, p))))


@kernel
def true_readings(
    reading: Array, verdict: Array, envelope: Array, down: Array, start: Array, true: Array, up: Array, any_true: Array
) -> None:
    """The daylight readings that tell what a plant gave, outages included; NaN for the rest.

    ``up`` gets only those of the windows that the plant did not begin ``down``, and ``any_true`` is by window.
    """
    for w in range(len(start) - 1):
        for p in range(0, reading.shape[1], LANES):
            seen = splat(0.0)
            for t in range(start[w], start[w + 1]):
                mark = load(verdict, (t, p))
                counts = ((mark == c.GOOD) | (mark == c.OUTAGE)) & (load(envelope, (t, p)) > 0.0)
                y, seen = where(counts, load(reading, (t, p)), nan), where(counts, 1.0, seen)
                put(true, (t, p), y)
                put(up, (t, p), where(load(down, (w, p)) == 0.0, y, nan))
            put(any_true, (w, p), seen)
