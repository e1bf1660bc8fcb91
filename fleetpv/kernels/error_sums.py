"""The sums from which every error measure follows."""

from fleetpv.kernels.jit import kernel
from fleetpv.kernels.lanes import LANES, across, anywhere, at_least, known, load, put, scratch, splat, where
from fleetpv.timeline import Array

#: With e = measured - forecast and u = e / capacity. ``coverage`` counts readings from p10 to p90.
SUMS = (
    *("n", "e", "e2", "abs_e", "measured", "measured2", "n_positive", "relative_e", "u", "u2", "abs_u"),
    *("reference_u2", "pinball", "crps", "coverage"),
)
_COUNT = len(SUMS)


@kernel
def add_errors(
    measured: Array,
    forecast: Array,
    reference: Array,
    capacity: Array,
    quantiles: Array,
    levels: Array,
    shares: Array,
    band: Array,
    by_row: Array,
    by_plant: Array,
    below: Array,
) -> None:
    """Add each pair to ``by_row`` (sum, row) and ``by_plant`` (sum, plant). Pairs with no reading are left out.

    ``shares`` is the stretch of probability that each level stands for, and ``band`` the positions of p10 and p90
    among the levels, or empty. ``below`` counts the readings at or under each quantile.
    """
    term, row, under = scratch(_COUNT), scratch(_COUNT), scratch(1)
    for t in range(measured.shape[0]):
        for k in range(_COUNT):
            row[k] = splat(0.0)
        for p in range(0, measured.shape[1], LANES):
            y = load(measured, (t, p))
            use = known(y)
            if not anywhere(use):
                continue
            e, inverse = y - load(forecast, (t, p)), 1.0 / load(capacity, (t, p))
            u, other = e * inverse, (y - load(reference, (t, p))) * inverse
            term[0], term[1], term[2], term[3], term[4], term[5] = splat(1.0), e, e * e, abs(e), y, y * y
            term[6], term[7] = where(y > 0.0, 1.0, 0.0), where(y > 0.0, abs(e) / y, 0.0)
            term[8], term[9], term[10], term[11] = u, u * u, abs(u), other * other
            term[12] = term[13] = term[14] = splat(0.0)
            for q in range(len(levels)):
                miss = (y - load(quantiles, (q, t, p))) * inverse
                loss = at_least(levels[q] * miss, (levels[q] - 1.0) * miss)
                term[12] += loss / len(levels)
                term[13] += 2.0 * shares[q] * loss
                under[0] = where(use & (miss <= 0.0), 1.0, 0.0)
                below[q] += across(under[0])
            if len(band):
                inside = (y >= load(quantiles, (band[0], t, p))) & (y <= load(quantiles, (band[1], t, p)))
                term[14] = where(inside, 1.0, 0.0)
            for k in range(_COUNT):
                value = where(use, term[k], 0.0)
                row[k] += value
                put(by_plant, (k, p), load(by_plant, (k, p)) + value)
        for k in range(_COUNT):
            by_row[k, t] += across(row[k])
