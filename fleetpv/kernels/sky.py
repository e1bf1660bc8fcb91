"""Clear-sky irradiance and weather for each plant and interval."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from fleetpv.kernels import channels as c
from fleetpv.kernels.jit import inline, kernel
from fleetpv.kernels.lanes import LANES, Lanes, anywhere, at_least, at_most, known, load, put, splat, sqrt, where
from fleetpv.timeline import Array

#: Taken where no station has a temperature. It is the models' neutral value.
MILD = 15.0


def heliodon(height: Array) -> Array:
    """Clear-sky normal irradiance in kW/m2 from the sine of the sun's altitude."""
    return np.where(height > 0, 1.353 * 0.7 ** (np.maximum(height, 1e-9) ** -0.678), 0.0)


# Powers have no vector instruction. This polynomial in the root of the height is within 0.01 W/m2 of the formula
# above _LOWEST, where the formula has fallen to 0.002 W/m2.
_LOWEST = 0.005
_ROOT_RANGE = (_LOWEST**0.5, 1.0)
_FIT = Chebyshev.interpolate(lambda root: heliodon(root**2), 21, domain=_ROOT_RANGE)
_SHIFT, _STRETCH = (float(value) for value in _FIT.mapparms())
_POWERS = Chebyshev(_FIT.coef).convert(kind=Polynomial).coef[::-1].copy()


@inline
def _normal(height: Lanes) -> Lanes:
    x = _SHIFT + _STRETCH * sqrt(height)
    square = x * x
    odd, even = splat(_POWERS[0]), splat(_POWERS[1])
    for i in range(2, len(_POWERS), 2):
        odd = odd * square + _POWERS[i]
        even = even * square + _POWERS[i + 1]
    return where(height > _LOWEST, at_least(odd * x + even, 0.0), 0.0)


@inline
def clear_ghi(height: Lanes) -> Lanes:
    """Global horizontal irradiance under a clear sky, in kW/m2."""
    return 1.05 * height * sqrt(sqrt(sqrt(height)))


@inline
def clearness(ghi: Lanes, clear: Lanes) -> Lanes:
    """GHI over its clear-sky value, kept within reason while the sun is low."""
    return at_most(at_least(ghi / at_least(clear, 0.03), 0.0), 1.2)


@inline
def _dot(site: Array, first: int, p: int, sun: Array, t: int, s: int) -> Lanes:
    return (
        load(site, (first, p)) * sun[t, s, 0]
        + load(site, (first + 1, p)) * sun[t, s, 1]
        + load(site, (first + 2, p)) * sun[t, s, 2]
    )


@kernel
def clear_sky(sun: Array, sites: Array, row: Array, start: Array, sky: Array) -> None:
    """Fill the sun's channels.

    ``sun`` is (interval, sub-step, 3), unit vectors fixed to the Earth. ``sites`` is (register row, 9): the
    vectors up, west and normal to the panels. ``row`` is (window, plant), and ``start`` bounds the windows.
    """
    site = np.empty((9, sky.shape[2]))
    share = 1.0 / sun.shape[1]
    for w in range(len(start) - 1):
        for p in range(sky.shape[2]):
            if w == 0 or row[w, p] != row[w - 1, p]:
                for k in range(9):
                    site[k, p] = sites[row[w, p], k]
        for t in range(start[w], start[w + 1]):
            for p in range(0, sky.shape[2], LANES):
                plane = height = normal = up = west = splat(0.0)
                for s in range(sun.shape[1]):
                    z = at_least(_dot(site, 0, p, sun, t, s), 0.0)
                    if anywhere(z > 0.0):
                        beam = _normal(z) * share
                        height += z * share
                        normal += beam
                        up += beam * z
                        west += beam * _dot(site, 3, p, sun, t, s)
                        plane += beam * at_least(_dot(site, 6, p, sun, t, s), 0.0)
                put(sky, (c.PLANE, t, p), plane)
                put(sky, (c.HEIGHT, t, p), height)
                put(sky, (c.NORMAL, t, p), normal)
                put(sky, (c.UP, t, p), up)
                put(sky, (c.WEST, t, p), west)
                put(sky, (c.ENVELOPE, t, p), 0.85 * plane + 0.12 * sqrt(height))


@kernel
def gather_weather(weather: Array, cloud_from: Array, temperature_from: Array, start: Array, sky: Array) -> None:
    """Fill the weather's channels from the station that each plant uses in each window."""
    for w in range(len(start) - 1):
        for p in range(sky.shape[2]):
            cloud, warmth = cloud_from[w, p], temperature_from[w, p]
            for t in range(start[w], start[w + 1]):
                sky[c.CLOUD, t, p] = weather[cloud, t, c.W_CLOUD]
                sky[c.CLOUD_NEAR, t, p] = weather[cloud, t, c.W_CLOUD_NEAR]
                sky[c.OVERCAST, t, p] = weather[cloud, t, c.W_OVERCAST]
                sky[c.CLOUD_TREND, t, p] = weather[cloud, t, c.W_CLOUD_TREND]
                sky[c.GHI, t, p] = weather[cloud, t, c.W_GHI]
                sky[c.CLEARNESS, t, p] = weather[cloud, t, c.W_GHI_NEAR]
                sky[c.WARMING, t, p] = weather[warmth, t, c.W_WARMING]
                temperature = weather[warmth, t, c.W_TEMPERATURE]
                sky[c.TEMPERATURE, t, p] = MILD if np.isnan(temperature) else temperature


@inline
def _cloud_from(clearness: Lanes) -> Lanes:
    return sqrt(at_most(at_least((1.0 - clearness) * (1 / 0.65), 0.0), 1.0))


@inline
def _infer_cloud(sky: Array, t: int, p: int, near: Lanes) -> None:
    given = known(load(sky, (c.CLOUD, t, p)))
    if anywhere(~given):
        now = _cloud_from(clearness(load(sky, (c.GHI, t, p)), clear_ghi(load(sky, (c.HEIGHT, t, p)))))
        cloud = _cloud_from(near)
        square = cloud * cloud
        for channel, value in ((c.CLOUD, now), (c.CLOUD_NEAR, cloud), (c.OVERCAST, square * square * square * square)):
            put(sky, (channel, t, p), where(given, load(sky, (channel, t, p)), value))


@kernel
def to_clearness(around: Array, sites: Array, row: Array, start: Array, sky: Array) -> None:
    """Divide the five-hour mean of GHI by its clear-sky value, and infer cloud cover where there is only GHI.

    ``around`` has the sun over those hours.
    """
    site = np.empty((3, sky.shape[2]))
    for w in range(len(start) - 1):
        for p in range(sky.shape[2]):
            for k in range(3):
                site[k, p] = sites[row[w, p], k]
        for t in range(start[w], start[w + 1]):
            for p in range(0, sky.shape[2], LANES):
                clear = splat(0.0)
                for s in range(around.shape[1]):
                    clear += clear_ghi(at_least(_dot(site, 0, p, around, t, s), 0.0))
                near = clearness(load(sky, (c.CLEARNESS, t, p)), clear / around.shape[1])
                put(sky, (c.CLEARNESS, t, p), near)
                _infer_cloud(sky, t, p, near)
