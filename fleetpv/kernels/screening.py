"""Judging meter readings a day at a time, and keeping each plant's health. It is the same for every model."""

import numpy as np

from fleetpv.kernels import channels as c
from fleetpv.kernels import day_sums as d
from fleetpv.kernels.day_sums import dial_of, sum_up
from fleetpv.kernels.jit import inline, kernel
from fleetpv.kernels.lanes import (
    LANES,
    Mask,
    Scratch,
    anywhere,
    at_least,
    at_most,
    load,
    put,
    scratch,
    splat,
    sqrt,
    where,
)
from fleetpv.kernels.verdicts import HIGHEST as HIGHEST
from fleetpv.kernels.verdicts import mark_readings
from fleetpv.timeline import Array

USUAL_LEVEL = 0.8

#: A plant's health, (field, plant), with the values that it starts from. Power is per unit of capacity.
HEALTH = {
    "days_learned": 0.0,  # days with good daylight readings and weather
    "days_down": 0.0,  # dead days in a row
    "days_silent": 0.0,  # days since the last reading; stays 0 until the first one
    "days_metered": 0.0,  # days with any reading
    "yield": 0.6,  # recent output over the clear-sky envelope: the forecast when there is no weather
    "level": USUAL_LEVEL,  # recent output over what was roughly expected
    "lost": 0.0,  # kWh per kW that were expected since the plant last ran
    "weak": 0.0,  # the same over the days in a row that gave a small part of the level
    "outage_share": 0.0,  # of the energy of recent weeks, lost to short outages
    "peak": 0.0,  # the highest reading of a fine day
    "ceiling": 1.0,  # the plateau at which output was seen to clip, until it is exceeded
    "grain": 0.25,  # the smallest reading above zero, which is a coarse meter's step
    "last_reading": 0.0,
    "hours_held": 0.0,  # for how long the last reading has been repeated
    "clock_cos": 0.0,  # the angle by which output lags the sun, as a running mean of unit vectors
    "clock_sin": 0.0,
    "stuck_days": 0.0,  # fading counts of the days with such readings
    "spike_days": 0.0,
    "night_days": 0.0,
}
_FIELDS, _SUMS = len(HEALTH), d.SIZE
DAYS_LEARNED, DAYS_DOWN, DAYS_SILENT, DAYS_METERED, YIELD, LEVEL, LOST, WEAK, OUTAGE_SHARE, PEAK = range(10)
CEILING, GRAIN, LAST_READING, HOURS_HELD, CLOCK_COS, CLOCK_SIN, STUCK_DAYS, SPIKE_DAYS, NIGHT_DAYS = range(10, _FIELDS)

# Energies are in kWh per kW.
JUDGED_ENERGY = 0.4  # must be expected before a day can be called dead
SUNNY_ENERGY = 1.5  # must be expected before a low output means anything
SIGN_OF_LIFE = 0.02
DEAD_SHARE = 0.015  # of the plant's clear-sky energy: less than the darkest overcast leaves
WEAK_SHARE = 0.25  # of the plant's level
WEAK_ENERGY = 6.0  # over two days at least, since one may be a wrong cloud forecast
SHORT_OUTAGE_DAYS = 2
PLATEAU_HOURS = 2.5
MEMORY_DAYS = 20.0
WEAK_MEMORY_DAYS = 60.0  # so slowly does a lasting loss become the plant's level


@inline
def _judge(health: Scratch, day: Scratch, hours: float) -> Mask:
    """Whether the day was dead: it gave nothing, or it is one of several that gave far too little."""
    level, energy, due = at_most(health[LEVEL], 1.0), day[d.ENERGY], day[d.DUE] + day[d.OUT_DUE]
    judged = due > JUDGED_ENERGY + 4.0 * hours * health[GRAIN]
    nothing = energy <= DEAD_SHARE * level * (day[d.CLEAR] + day[d.OUT_CLEAR])
    little = energy < WEAK_SHARE * level * due
    lively = ~little & (energy > SIGN_OF_LIFE)
    weak = little & (day[d.DUE] > SUNNY_ENERGY)
    health[WEAK] = where(lively, 0.0, health[WEAK] + where(weak, at_most(day[d.DUE], WEAK_ENERGY * 0.6), 0.0))
    dead = judged & (nothing | (little & (health[WEAK] > WEAK_ENERGY)))
    back = lively | (judged & (energy > SIGN_OF_LIFE) & (health[LOST] == 0.0))
    health[DAYS_DOWN] = where(dead, health[DAYS_DOWN] + 1.0, where(back, 0.0, health[DAYS_DOWN]))
    # A long outage is one event. Counting all its days would hold the forecast down for weeks after the repair.
    change = (where(dead, 1.0, day[d.OUT_DUE] / due) - health[OUTAGE_SHARE]) * (1 / MEMORY_DAYS)
    health[OUTAGE_SHARE] += where(judged & (health[DAYS_DOWN] <= SHORT_OUTAGE_DAYS), change, 0.0)
    return dead


@inline
def _discard(sky: Array, low: int, high: int, p: int, dead: Mask, verdict: Array, good: Array) -> None:
    for t in range(low, high):
        mark = load(verdict, (t, p))
        put(verdict, (t, p), where(dead & (mark == c.GOOD) & (load(sky, (c.ENVELOPE, t, p)) > 0.0), c.OUTAGE, mark))
        put(good, (t, p), where(dead, np.nan, load(good, (t, p))))


@inline
def _count_days(health: Scratch, day: Scratch, dead: Mask) -> None:
    seen = day[d.SEEN]
    health[DAYS_LEARNED] += where(dead, 0.0, day[d.TAUGHT])
    health[DAYS_METERED] += seen
    health[DAYS_SILENT] = where((seen > 0.0) | (health[DAYS_METERED] == 0.0), 0.0, health[DAYS_SILENT] + 1.0)
    kept = 1.0 - seen * (1 / MEMORY_DAYS)
    health[STUCK_DAYS] = kept * health[STUCK_DAYS] + where(day[d.STUCK_HOURS] > 0.0, 1.0, 0.0)
    health[SPIKE_DAYS] = kept * health[SPIKE_DAYS] + where(day[d.SPIKE_HOURS] > 0.0, 1.0, 0.0)
    health[NIGHT_DAYS] = kept * health[NIGHT_DAYS] + where(day[d.NIGHT_HOURS] > 0.0, 1.0, 0.0)


@inline
def _follow_ceiling(good: Array, low: int, high: int, p: int, hours: float, health: Scratch, day: Scratch) -> None:
    most = day[d.MOST]
    health[CEILING] = where(most > 1.02 * health[CEILING], 1.0, health[CEILING])
    telling = (most > 0.95 * health[PEAK]) & (most > 50.0 * health[GRAIN])
    if anywhere(telling):
        flat = splat(0.0)
        for t in range(low, high):
            flat += where(load(good, (t, p)) > 0.997 * most, hours, 0.0)
        health[CEILING] = where(telling & (flat > PLATEAU_HOURS), at_most(most, 1.0), health[CEILING])


@inline
def _follow_output(health: Scratch, day: Scratch, dead: Mask) -> None:
    rate = at_most(day[d.CLEAR] * 0.25, 1.0) / at_most(health[DAYS_METERED] + 2.0, MEMORY_DAYS)
    health[YIELD] += where(dead, 0.0, rate) * (day[d.ENERGY] / at_least(day[d.CLEAR], 1e-9) - health[YIELD])
    rise = day[d.MOST] - health[PEAK]
    health[PEAK] += where(dead | (day[d.MOST] == 0.0), 0.0, where(rise > 0.0, 0.3, 0.02) * rise)
    finest = at_most(1.1 * health[GRAIN], at_least(day[d.LEAST], 1e-4))
    health[GRAIN] = where(day[d.LEAST] < np.inf, finest, health[GRAIN])


@inline
def _follow_level(health: Scratch, day: Scratch, dead: Mask) -> None:
    # Hours of readings above the capacity speak of a wrong capacity, not of spikes. No one day may count for much.
    often = day[d.SPIKE_HOURS] > 2.5
    energy = day[d.ENERGY] + where(often, day[d.OVER_ENERGY], 0.0)
    due = day[d.DUE] + where(often, day[d.OVER_DUE], 0.0)
    memory = where(dead, WEAK_MEMORY_DAYS, at_most(health[DAYS_METERED] + 1.0, MEMORY_DAYS))
    change = (at_most(energy / due, 4.0 * health[LEVEL]) - health[LEVEL]) * at_most(due * 0.25, 1.0) / memory
    health[LEVEL] += where((energy > 0.0) & (due > SUNNY_ENERGY), change, 0.0)


@inline
def _follow_clock(health: Scratch, day: Scratch) -> None:
    along = day[d.ON_COS] * day[d.SUN_COS] + day[d.ON_SIN] * day[d.SUN_SIN]
    across = day[d.ON_SIN] * day[d.SUN_COS] - day[d.ON_COS] * day[d.SUN_SIN]
    length = sqrt(along * along + across * across)
    # A shift by hours looks like an outage at one end of the day, but comes with night output at the other.
    whole = (day[d.GAP_HOURS] + day[d.STUCK_HOURS] == 0.0) & ((day[d.OUT_DUE] == 0.0) | (day[d.NIGHT_HOURS] > 0.0))
    telling = whole & (length > 25.0) & (day[d.SURPLUS_HOURS] > -1.5)  # under a low sun, orientation would tell
    # Output that outlasts the sun comes from a battery, and takes the evidence away.
    weight = where(day[d.SURPLUS_HOURS] < 1.5, 1.0 / length, 0.0)
    health[CLOCK_COS] += where(telling, (along * weight - health[CLOCK_COS]) * (1 / MEMORY_DAYS), 0.0)
    health[CLOCK_SIN] += where(telling, (across * weight - health[CLOCK_SIN]) * (1 / MEMORY_DAYS), 0.0)


def _screen(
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
    health, day, longest = scratch(_FIELDS), scratch(_SUMS), 0
    for w in range(len(start) - 1):
        longest = max(longest, start[w + 1] - start[w])
    dial = dial_of(longest, hours)
    for w in range(len(start) - 1):
        low, high = start[w], start[w + 1]
        for p in range(0, reading.shape[1], LANES):
            for k in range(_FIELDS):
                health[k] = load(before, (w, k, p))
            top = at_most(0.9 * health[PEAK], 0.98 * at_most(load(limit, (w, p)), health[CEILING]))
            health[LAST_READING], health[HOURS_HELD] = mark_readings(
                sky, reading, low, high, p, hours, top, health[GRAIN], health[LAST_READING], health[HOURS_HELD], verdict
            )
            fully_on = 0.03 * health[LEVEL]
            health[LOST] = sum_up(sky, reading, verdict, low, high, p, hours, dial, fully_on, health[LOST], day, good)
            dead = _judge(health, day, hours)
            if anywhere(dead):
                _discard(sky, low, high, p, dead, verdict, good)
            _count_days(health, day, dead)
            _follow_ceiling(good, low, high, p, hours, health, day)
            _follow_output(health, day, dead)
            _follow_level(health, day, dead)
            _follow_clock(health, day)
            for k in range(_FIELDS):
                put(after, (w, k, p), health[k])


screen = kernel(_screen, mark_readings, sum_up)


def chance_up(health: Array, days_ahead: float) -> Array:
    """The chance that a plant runs ``days_ahead`` days after its last reading was judged, from (..., field, plant).

    The longer an outage has lasted, the longer it is likely to go on, and a plant that keeps dropping out will do
    so again. One outage in weeks counts for next to nothing. Both fade while the meter is silent.
    """
    up = np.empty(health[..., 0, :].shape)
    _chance_up(
        np.ascontiguousarray(health).reshape(-1, *health.shape[-2:]), days_ahead, up.reshape(-1, health.shape[-1])
    )
    return up


@kernel
def _chance_up(health: Array, days_ahead: float, up: Array) -> None:
    for w in range(len(health)):
        for p in range(0, up.shape[1], LANES):
            silent = load(health, (w, DAYS_SILENT, p))
            age = 0.3 * load(health, (w, DAYS_DOWN, p)) + 0.6 * at_most(load(health, (w, LOST, p)), 1.2)
            record = load(health, (w, OUTAGE_SHARE, p)) * MEMORY_DAYS / (MEMORY_DAYS + silent)
            relapse = at_most(2.0 * record * record / (record + 0.3), 0.9)
            put(up, (w, p), (1.0 - age / (age + days_ahead + silent)) * (1.0 - relapse))
