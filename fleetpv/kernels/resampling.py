"""From weather reports at instants to means over intervals, using only what was issued by a given moment."""

import numpy as np

from fleetpv.kernels.jit import inline, kernel
from fleetpv.timeline import Array

#: How far a report reaches when there is none to interpolate towards, in seconds.
HOLD = 3600
_CLOUD, _TEMPERATURE, _GHI = range(3)


@inline
def _fill_from_instants(stamps: Array, values: Array, n: int, begin: int, step: int, gap: int, out: Array) -> None:
    k = 0
    for t in range(len(out)):
        left = begin + t * step
        right = left + step
        while k < n and stamps[k] <= left:
            k += 1
        if not np.isnan(out[t]):
            continue
        middle = left + step / 2
        if k < n and stamps[k] < right:  # reports inside: their mean, those on the edges at half weight
            weight = 0.5 if k > 0 and stamps[k - 1] == left else 0.0
            total = weight * values[k - 1] if weight else 0.0
            j = k
            while j < n and stamps[j] <= right:
                share = 0.5 if stamps[j] == right else 1.0
                total += share * values[j]
                weight += share
                j += 1
            out[t] = total / weight
        elif 0 < k < n and stamps[k] - stamps[k - 1] <= gap:
            share = (middle - stamps[k - 1]) / (stamps[k] - stamps[k - 1])
            out[t] = values[k - 1] + share * (values[k] - values[k - 1])
        elif k > 0 and middle - stamps[k - 1] <= HOLD:
            out[t] = values[k - 1]
        elif k < n and stamps[k] - middle <= HOLD:
            out[t] = values[k]


@inline
def _span(stamps: Array, n: int, j: int, step: int, gap: int) -> int:
    """The time that a mean covers: its distance to the nearer neighbour, so that a lost report leaves a gap."""
    before = stamps[j] - stamps[j - 1] if j > 0 else gap + 1
    after = stamps[j + 1] - stamps[j] if j + 1 < n else gap + 1
    nearest: int = min(before, after)
    return nearest if nearest <= gap else step


@inline
def _fill_from_means(stamps: Array, values: Array, n: int, begin: int, step: int, gap: int, out: Array) -> None:
    k = 0
    for t in range(len(out)):
        left = begin + t * step
        while k < n and stamps[k] <= left:
            k += 1
        if k == n or not np.isnan(out[t]):
            continue
        total = covered = 0.0
        for j in range(k, n):
            span = _span(stamps, n, j, step, gap)
            low, high = max(left, stamps[j] - span), min(left + step, stamps[j])
            if high > low:
                slope = 0.0  # a mean over more than one interval is tilted like its neighbours; its energy is kept
                if span > step and 0 < j < n - 1 and stamps[j + 1] - stamps[j - 1] == 2 * span:
                    steepest = 2 * max(values[j], 0.0) / span
                    slope = min(max((values[j + 1] - values[j - 1]) / (2 * span), -steepest), steepest)
                total += (high - low) * (values[j] + slope * ((low + high + span) / 2 - stamps[j]))
                covered += high - low
            if stamps[j] >= left + step:
                break
        if 2 * covered >= step:
            out[t] = total / covered


@inline
def _is_complete(means: Array, station: int, low: int, high: int) -> bool:
    """With cloud cover and temperature throughout, a later source has nothing to add."""
    total = 0.0
    for t in range(low, high):
        total += means[_CLOUD, station, t] + means[_TEMPERATURE, station, t]
    return not np.isnan(total)


@kernel
def resample(
    offsets: Array,
    time: Array,
    issued: Array,
    values: Array,
    begin: Array,
    start: Array,
    cutoff: Array,
    by_stamp: bool,
    step: int,
    gap: int,
    out: Array,
    newest: Array,
) -> None:
    """Fill what is still NaN in ``out`` (variable, station, interval), window by window.

    Window ``w`` starts at the moment ``begin[w]``. For each stamp it takes the newest report issued by
    ``cutoff[w]``, and with ``by_stamp`` also by that stamp. Gaps of up to ``gap`` seconds are bridged.
    ``offsets`` bounds each station's reports. ``newest`` (station, window) gets the latest issue of the sky used.
    """
    most = max(1, np.max(offsets[1:] - offsets[:-1]))
    stamps, chosen = np.empty(most, np.int64), np.empty(most)
    for s in range(len(offsets) - 1):
        own = time[offsets[s] : offsets[s + 1]]
        for w in range(len(begin)):
            if _is_complete(out, s, start[w], start[w + 1]):
                continue
            end = begin[w] + (start[w + 1] - start[w]) * step
            low = offsets[s] + np.searchsorted(own, begin[w] - 2 * gap)
            high = offsets[s] + np.searchsorted(own, end + 2 * gap + 1)
            for v in range(3):
                n = 0
                for r in range(low, high):
                    if np.isnan(values[v, r]) or issued[r] > cutoff[w] or (by_stamp and issued[r] > time[r]):
                        continue
                    if n == 0 or stamps[n - 1] != time[r]:
                        n += 1
                    stamps[n - 1], chosen[n - 1] = time[r], values[v, r]
                    if v != _TEMPERATURE and begin[w] <= time[r] <= end:
                        newest[s, w] = max(newest[s, w], issued[r])
                if n and v == _GHI:
                    _fill_from_means(stamps, chosen, n, begin[w], step, gap, out[v, s, start[w] : start[w + 1]])
                elif n:
                    _fill_from_instants(stamps, chosen, n, begin[w], step, gap, out[v, s, start[w] : start[w + 1]])
