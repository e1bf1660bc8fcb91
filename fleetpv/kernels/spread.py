"""Quantiles of the forecast error, tracked recursively for each plant or area.

Errors are measured against the clear-sky envelope. Their quantiles at a few fixed levels are kept for a few
degrees of forecast clearness, and each out-of-sample error nudges them down the gradient of the pinball loss.
"""

from statistics import NormalDist

import numpy as np

from fleetpv.kernels.jit import inline, kernel
from fleetpv.kernels.lanes import (
    LANES,
    Lanes,
    Scratch,
    anywhere,
    at_least,
    at_most,
    known,
    load,
    put,
    scratch,
    splat,
    sqrt,
    where,
)
from fleetpv.timeline import Array

LEVELS = np.array([0.01, 0.04, 0.1, 0.25, 0.5, 0.75, 0.9, 0.96, 0.99])
_LEVELS = len(LEVELS)
_KNOTS = 6  # of clearness, from 0 to 1
_CLASSES = _KNOTS + 1  # the last is for forecasts made without weather
_HOURS_SEEN = _CLASSES * _LEVELS
SIZE = _HOURS_SEEN + 1

_NORMAL = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
_PRIOR_DEVIATION = np.array([0.08, 0.14, 0.19, 0.19, 0.14, 0.10, 0.28])
#: What a new plant starts from.
PRIOR = np.append(np.outer(_PRIOR_DEVIATION, _NORMAL).ravel(), 0.0)
_GAIN = 1 / (2 * np.sqrt(LEVELS * (1 - LEVELS)))
_FLOOR = 0.04  # added to the envelope, since errors at dawn do not shrink with it
_FIRST_RATE, _LAST_RATE = 0.04, 0.006


@inline
def _weigh(expected: Lanes, scale: Lanes, blind: Lanes, weight: Scratch) -> None:
    position = at_most(expected / scale, 1.0) * (_KNOTS - 1)
    for j in range(_KNOTS):
        weight[j] = at_least(1.0 - abs(position - j), 0.0) * (1.0 - blind)
    weight[_KNOTS] = blind


@inline
def _offset(table: Scratch, weight: Scratch, level: int) -> Lanes:
    offset = splat(0.0)
    for j in range(_CLASSES):
        offset += weight[j] * table[j * _LEVELS + level]
    return offset


@kernel
def learn_spread(
    expected: Array, envelope: Array, blind: Array, measured: Array, start: Array, hours: float, path: Array
) -> None:
    """Take ``path[0]`` through the days; ``path[d + 1]`` gets the state after day ``d``. NaN is not learned from."""
    table, morning, weight = scratch(SIZE), scratch(SIZE), scratch(_CLASSES)
    for p in range(0, expected.shape[1], LANES):
        for k in range(SIZE):
            table[k] = load(path, (0, k, p))
        for d in range(len(start) - 1):
            # A day's errors are judged by the morning's table: following them within the day would flatter it.
            for k in range(SIZE):
                morning[k] = table[k]
            rate = hours * at_least(_FIRST_RATE / sqrt(1.0 + table[_HOURS_SEEN] / 100.0), _LAST_RATE)
            for t in range(start[d], start[d + 1]):
                y, lit = load(measured, (t, p)), load(envelope, (t, p))
                use = known(y) & (lit > 0.0)
                if not anywhere(use):
                    continue
                forecast, scale = load(expected, (t, p)), lit + _FLOOR
                _weigh(forecast, scale, load(blind, (t, p)), weight)
                table[_HOURS_SEEN] += where(use, hours, 0.0)
                for level in range(_LEVELS):
                    below = at_least(y, 0.0) < forecast + scale * _offset(morning, weight, level)
                    nudge = where(use, rate * _GAIN[level] * (LEVELS[level] - where(below, 1.0, 0.0)), 0.0)
                    for j in range(_CLASSES):
                        table[j * _LEVELS + level] += nudge * weight[j]
            for k in range(SIZE):
                put(path, (d + 1, k, p), table[k])


@kernel
def quantiles(
    expected: Array,
    envelope: Array,
    blind: Array,
    width: Array,
    up: Array,
    capacity: Array,
    limit: Array,
    span: Array,
    start: Array,
    day: Array,
    path: Array,
    levels: Array,
    out: Array,
) -> None:
    """Quantiles in kW at ascending ``levels``, as (level, interval, plant). They never cross.

    Window ``w`` uses ``path[day[w]]``, with offsets multiplied by ``width``. With the chance ``1 - up[w]`` the plant
    is down and gives nothing. ``capacity`` and ``limit``, both in kW, are those of ``span[t]``.
    """
    table, weight, value = scratch(SIZE), scratch(_CLASSES), scratch(_LEVELS)
    for w in range(len(day)):
        for p in range(0, expected.shape[1], LANES):
            for k in range(SIZE):
                table[k] = load(path, (day[w], k, p))
            running = at_least(load(up, (w, p)), 1e-9)
            stretch = 1.0 / running
            for t in range(start[w], start[w + 1]):
                lit = load(envelope, (t, p))
                if not anywhere(lit > 0.0):
                    for q in range(len(levels)):
                        put(out, (q, t, p), 0.0)
                    continue
                forecast, scale = load(expected, (t, p)), lit + _FLOOR
                _weigh(forecast, scale, load(blind, (t, p)), weight)
                for level in range(_LEVELS):
                    value[level] = forecast + scale * load(width, (t, p)) * _offset(table, weight, level)
                for level in range(1, _LEVELS):
                    value[level] = at_least(value[level], value[level - 1])
                size, most = where(lit > 0.0, load(capacity, (span[t], p)), 0.0), load(limit, (span[t], p))
                for q in range(len(levels)):
                    inner = (levels[q] - (1.0 - running)) * stretch
                    result = value[0]
                    for level in range(_LEVELS - 1):
                        share = (inner - LEVELS[level]) * (1.0 / (LEVELS[level + 1] - LEVELS[level]))
                        share = at_least(share, 0.0) if level > 0 else share
                        share = at_most(share, 1.0) if level < _LEVELS - 2 else share
                        result += share * (value[level + 1] - value[level])
                    put(out, (q, t, p), where((inner > 0.0) & (result > 0.0), at_most(result * size, most), 0.0))
