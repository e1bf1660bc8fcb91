"""Judging meter readings a day at a time, and keeping each plant's health. It is the same for every model."""

import numpy as np

from fleetpv.kernels import channels as c
from fleetpv.kernels.jit import inline, kernel
from fleetpv.kernels.lanes import LANES, Lanes, at_least, at_most, known, load, put, splat, where
from fleetpv.timeline import Array

#: A plant's health, (field, plant), with the values that it starts from.
HEALTH = {
    "days_learned": 0.0,  # days with good daylight readings and weather
    "days_down": 0.0,  # dead days in a row
    "days_silent": 0.0,  # days since the last reading; stays 0 until the first one
    "days_metered": 0.0,  # days with any reading
    "yield": 0.6,  # recent output over the clear-sky envelope: the forecast when there is no weather
}
DAYS_LEARNED, DAYS_DOWN, DAYS_SILENT, DAYS_METERED, YIELD = range(len(HEALTH))

HIGHEST = 1.2  # per unit of capacity
NIGHT_FLOOR = 0.02
STUCK_HOURS = 4.0
DEAD_SHARE = 0.03
JUDGED_ENERGY = 0.4  # kWh per kW that must be expected before a day can be called dead
YIELD_DAYS = 20.0


@inline
def _expected(sky: Array, t: int, p: int) -> Lanes:
    cloud = load(sky, (c.CLOUD, t, p))
    return load(sky, (c.ENVELOPE, t, p)) * where(known(cloud), 1.0 - 0.75 * cloud * cloud * cloud, 0.5)


@inline
def _mark_readings(
    sky: Array, reading: Array, limit: Lanes, low: int, high: int, p: int, hours: float, verdict: Array
) -> None:
    """Everything that can be told without the day's energy."""
    previous, run = splat(np.nan), splat(0.0)
    for t in range(low, high):  # first the length of each run of equal readings so far
        y = load(reading, (t, p))
        run = where((y == previous) & (y > 0.0) & (y < 0.98 * limit), at_most(run + 1.0, 250.0), 1.0)
        put(verdict, (t, p), run)
        previous = y
    whole, run = splat(0.0), splat(1.0)
    for t in range(high - 1, low - 1, -1):
        here = load(verdict, (t, p))
        whole = where(run > 1.0, whole, here)
        run = here
        y, envelope = load(reading, (t, p)), load(sky, (c.ENVELOPE, t, p))
        mark = where((y <= 0.0) & (_expected(sky, t, p) > 0.15), c.OUTAGE, c.GOOD)
        mark = where(whole * hours >= STUCK_HOURS, c.STUCK, mark)
        mark = where((y > HIGHEST) | (y < -0.05) | (y > 0.3 + 2.0 * load(sky, (c.NORMAL, t, p))), c.SPIKE, mark)
        mark = where(envelope > 0.0, mark, where(y > NIGHT_FLOOR, c.NIGHT, c.GOOD))
        put(verdict, (t, p), where(known(y), mark, c.MISSING))


@kernel
def screen(
    sky: Array,
    reading: Array,
    limit: Array,
    start: Array,
    hours: float,
    before: Array,
    after: Array,
    verdict: Array,
    good: Array,
) -> None:
    """Give each per-unit reading a verdict, and copy those fit to learn from to ``good``; the rest are NaN.

    Window ``w`` takes the health ``before[w]`` to ``after[w]``. For consecutive days pass two views of one array,
    a day apart. ``hours`` is the length of an interval.
    """
    for w in range(len(start) - 1):
        low, high = start[w], start[w + 1]
        for p in range(0, reading.shape[1], LANES):
            _mark_readings(sky, reading, load(limit, (w, p)), low, high, p, hours, verdict)
            seen = energy = due = splat(0.0)
            for t in range(low, high):
                mark = load(verdict, (t, p))
                counts = ((mark == c.GOOD) | (mark == c.OUTAGE)) & (load(sky, (c.ENVELOPE, t, p)) > 0.0)
                seen = where(mark == c.MISSING, seen, 1.0)
                energy += where(counts, load(reading, (t, p)), 0.0)
                due += where(counts, _expected(sky, t, p), 0.0)
            judged = due * hours > JUDGED_ENERGY
            alive = energy > DEAD_SHARE * due
            dead = judged & ~alive
            taught = output = clear = splat(0.0)
            for t in range(low, high):
                y, envelope, mark = load(reading, (t, p)), load(sky, (c.ENVELOPE, t, p)), load(verdict, (t, p))
                mark = where(dead & (envelope > 0.0) & (mark == c.GOOD), c.OUTAGE, mark)
                fit = (mark == c.GOOD) & (envelope > 0.0)
                put(verdict, (t, p), mark)
                put(good, (t, p), where(fit, y, np.nan))
                taught = where(fit & known(load(sky, (c.CLOUD, t, p))), 1.0, taught)
                output += where(fit, y, 0.0)
                clear += where(fit, envelope, 0.0)
            metered = load(before, (w, DAYS_METERED, p)) + seen
            down, usual = load(before, (w, DAYS_DOWN, p)), load(before, (w, YIELD, p))
            rate = at_most(clear * hours / 4.0, 1.0) / at_most(metered + 2.0, YIELD_DAYS)
            silent = load(before, (w, DAYS_SILENT, p)) + 1.0
            put(after, (w, DAYS_LEARNED, p), load(before, (w, DAYS_LEARNED, p)) + taught)
            put(after, (w, DAYS_DOWN, p), where(dead, down + 1.0, where(alive & (energy * hours > 0.02), 0.0, down)))
            put(after, (w, DAYS_SILENT, p), where((seen > 0.0) | (metered == 0.0), 0.0, silent))
            put(after, (w, DAYS_METERED, p), metered)
            put(after, (w, YIELD, p), usual + rate * (output / at_least(clear, 1e-9) - usual))


def chance_up(health: Array, days_ahead: float) -> Array:
    """The chance that a plant runs ``days_ahead`` days after its last judged day, from (..., field, plant).

    The longer an outage has lasted, the longer it is likely to go on.
    """
    down = health[..., DAYS_DOWN, :]
    return np.asarray(1.0 - down / (down + 1.2 * (days_ahead + health[..., DAYS_SILENT, :])))
