"""What a day's readings add up to, once they have their verdicts."""

import numpy as np

from fleetpv.kernels import channels as c
from fleetpv.kernels.jit import inline
from fleetpv.kernels.lanes import Lanes, Scratch, anywhere, at_least, at_most, known, load, put, splat, where
from fleetpv.kernels.verdicts import STANDBY, expected
from fleetpv.timeline import Array

# Energies are in kWh per kW: measured, roughly expected (due) and under a clear sky.
SEEN, TAUGHT = 0, 1  # 1 if there was any reading, and if a good one had weather
ENERGY, DUE, CLEAR = 2, 3, 4  # of the good daylight readings
OUT_DUE, OUT_CLEAR = 5, 6  # of the outages
OVER_ENERGY, OVER_DUE = 7, 8  # of the daylight readings that were too high
MOST, LEAST = 9, 10  # the highest good reading, and the lowest above zero
STUCK_HOURS, SPIKE_HOURS, NIGHT_HOURS, GAP_HOURS = 11, 12, 13, 14
# The hours in which the plant was on, and in which the sun was up, as vectors on a 24-hour dial.
ON_COS, ON_SIN, SUN_COS, SUN_SIN = 15, 16, 17, 18
SURPLUS_HOURS = 19  # how much longer the plant was on than the sun was up
SIZE = 20

_RISEN = 1 / 6  # the sine of the altitude at which the sun counts as fully up


@inline
def dial_of(rows: int, hours: float) -> Array:
    """Each row of a day as a unit vector, (row, 2)."""
    dial = np.empty((rows, 2))
    for t in range(rows):
        dial[t, 0], dial[t, 1] = np.cos(t * hours * np.pi / 12), np.sin(t * hours * np.pi / 12)
    return dial


@inline
def sum_up(
    sky: Array,
    reading: Array,
    verdict: Array,
    low: int,
    high: int,
    p: int,
    hours: float,
    dial: Array,
    fully_on: Lanes,
    lost: Lanes,
    day: Scratch,
    good: Array,
) -> Lanes:
    """Fill ``day`` and ``good``, and carry on ``lost``: the energy that was due since the plant last ran.

    A plant counts as on from the small output ``fully_on``, which diffuse light gives whichever way it faces.
    """
    for k in range(SIZE):
        day[k] = splat(0.0)
    day[LEAST], per_on = splat(np.inf), 1.0 / fully_on
    for t in range(low, high):
        mark, clear = load(verdict, (t, p)), load(sky, (c.ENVELOPE, t, p)) * hours
        day[SEEN] = where(mark == c.MISSING, day[SEEN], 1.0)
        if not anywhere((clear > 0.0) | (mark > c.MISSING)):
            put(good, (t, p), np.nan)
            continue
        y, due, fit = load(reading, (t, p)), expected(sky, t, p) * hours, (clear > 0.0) & (mark == c.GOOD)
        put(good, (t, p), where(fit, y, np.nan))
        day[ENERGY] += where(fit, y * hours, 0.0)
        day[DUE] += where(fit, due, 0.0)
        day[CLEAR] += where(fit, clear, 0.0)
        day[TAUGHT] = where(fit & known(load(sky, (c.CLOUD, t, p))), 1.0, day[TAUGHT])
        day[MOST] = where(fit, at_least(day[MOST], y), day[MOST])
        day[LEAST] = where(fit & (y > 0.0), at_most(day[LEAST], y), day[LEAST])
        lost = where(mark == c.OUTAGE, lost + due, where(fit & (y > STANDBY), 0.0, lost))
        if anywhere(mark > c.GOOD):
            _add_faults(mark, y, due, clear, hours, day)
        on = where(y > where(clear > 0.0, 0.0, STANDBY), at_most(y * per_on, 1.0), 0.0) * hours
        up = at_most(load(sky, (c.HEIGHT, t, p)) * (1 / _RISEN), 1.0) * hours
        day[ON_COS] += on * dial[t - low, 0]
        day[ON_SIN] += on * dial[t - low, 1]
        day[SUN_COS] += up * dial[t - low, 0]
        day[SUN_SIN] += up * dial[t - low, 1]
        day[SURPLUS_HOURS] += on - up
    return lost


@inline
def _add_faults(mark: Lanes, y: Lanes, due: Lanes, clear: Lanes, hours: float, day: Scratch) -> None:
    over = (clear > 0.0) & (mark == c.SPIKE) & (y > 0.0)
    day[OUT_DUE] += where(mark == c.OUTAGE, due, 0.0)
    day[OUT_CLEAR] += where(mark == c.OUTAGE, clear, 0.0)
    day[OVER_ENERGY] += where(over, y * hours, 0.0)
    day[OVER_DUE] += where(over, due, 0.0)
    day[STUCK_HOURS] += where(mark == c.STUCK, hours, 0.0)
    day[SPIKE_HOURS] += where(mark == c.SPIKE, hours, 0.0)
    day[NIGHT_HOURS] += where(mark == c.NIGHT, hours, 0.0)
    day[GAP_HOURS] += where((clear > 0.0) & (mark == c.MISSING), hours, 0.0)
