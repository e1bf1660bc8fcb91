"""Which readings are scored, and the sums from which every error measure follows."""

import numpy as np

from fleetpv.kernels.jit import inline, kernel
from fleetpv.kernels.lanes import (
    LANES,
    Lanes,
    Mask,
    Scratch,
    across,
    anywhere,
    at_least,
    known,
    load,
    put,
    scratch,
    splat,
    where,
)
from fleetpv.timeline import Array

#: With e = measured - forecast and u = e / capacity. ``coverage`` counts readings from p10 to p90.
SUMS = (
    *("n", "e", "e2", "abs_e", "measured", "measured2", "n_positive", "relative_e", "u", "u2", "abs_u"),
    *("reference_u2", "pinball", "crps", "coverage"),
)
_COUNT, _PINBALL = len(SUMS), SUMS.index("pinball")
#: A reading under this share of capacity counts as zero where errors are divided by it.
_VANISHING = 1e-6


@kernel
def keep_scorable(
    measured: Array, envelope: Array, capacity: Array, span: Array, lowest: float, highest: float
) -> None:
    """Keep daylight readings of plants in service, from ``lowest`` to ``highest`` per unit; the rest get NaN."""
    for t in range(len(span)):
        for p in range(0, measured.shape[1], LANES):
            y, size = load(measured, (t, p)), load(capacity, (span[t], p))
            counts = (load(envelope, (t, p)) > 0.0) & (size > 0.0) & (y >= lowest * size) & (y <= highest * size)
            put(measured, (t, p), where(counts, y, np.nan))


@inline
def _tally(k: int, term: Lanes, row: Scratch, by_plant: Array, p: int) -> None:
    row[k] += term
    put(by_plant, (p // LANES, k, 0), load(by_plant, (p // LANES, k, 0)) + term)


@kernel
def add_errors(
    measured: Array,
    forecast: Array,
    reference: Array,
    capacity: Array,
    span: Array,
    quantiles: Array,
    levels: Array,
    shares: Array,
    band: Array,
    by_row: Array,
    by_plant: Array,
    below: Array,
) -> None:
    """Add each pair to ``by_row`` (row, sum) and ``by_plant`` (tile, sum, lane), unless the reading is NaN.

    ``shares`` is the stretch of probability that each level stands for, and ``band`` the positions of p10 and p90
    among the levels, or empty. ``below`` (level, lane) counts the readings at or under each quantile.
    """
    row, inverses = scratch(_COUNT), np.empty(measured.shape[1])
    for t in range(len(span)):
        if t == 0 or span[t] != span[t - 1]:
            for p in range(0, measured.shape[1], LANES):
                put(inverses, (p,), 1.0 / load(capacity, (span[t], p)))
        for k in range(_COUNT):
            row[k] = splat(0.0)
        for p in range(0, measured.shape[1], LANES):
            use = known(load(measured, (t, p)))
            if not anywhere(use):
                continue
            y, inverse = where(use, load(measured, (t, p)), 0.0), where(use, load(inverses, (p,)), 0.0)
            e = where(use, y - load(forecast, (t, p)), 0.0)
            u, other = e * inverse, where(use, y - load(reference, (t, p)), 0.0) * inverse
            positive = y * inverse > _VANISHING
            _tally(0, where(use, 1.0, 0.0), row, by_plant, p)
            _tally(1, e, row, by_plant, p)
            _tally(2, e * e, row, by_plant, p)
            _tally(3, abs(e), row, by_plant, p)
            _tally(4, y, row, by_plant, p)
            _tally(5, y * y, row, by_plant, p)
            _tally(6, where(positive, 1.0, 0.0), row, by_plant, p)
            _tally(7, where(positive, abs(e) / y, 0.0), row, by_plant, p)
            _tally(8, u, row, by_plant, p)
            _tally(9, u * u, row, by_plant, p)
            _tally(10, abs(u), row, by_plant, p)
            _tally(11, other * other, row, by_plant, p)
            if len(levels):
                pinball, crps = _losses(y, inverse, use, quantiles, t, p, levels, shares, below)
                _tally(_PINBALL, pinball, row, by_plant, p)
                _tally(_PINBALL + 1, crps, row, by_plant, p)
            if len(band):
                inside = (y >= load(quantiles, (band[0], t, p))) & (y <= load(quantiles, (band[1], t, p)))
                _tally(_PINBALL + 2, where(use & inside, 1.0, 0.0), row, by_plant, p)
        if anywhere(row[0] > 0.0):
            for k in range(_COUNT):
                by_row[t, k] += across(row[k])


@inline
def _losses(
    y: Lanes, inverse: Lanes, use: Mask, quantiles: Array, t: int, p: int, levels: Array, shares: Array, below: Array
) -> tuple[Lanes, Lanes]:
    pinball = crps = splat(0.0)
    for q in range(len(levels)):
        miss = where(use, y - load(quantiles, (q, t, p)), 0.0) * inverse
        loss = at_least(levels[q] * miss, (levels[q] - 1.0) * miss)
        pinball += loss
        crps += 2.0 * shares[q] * loss
        put(below, (q, 0), load(below, (q, 0)) + where(use & (miss <= 0.0), 1.0, 0.0))
    return pinball / len(levels), crps
