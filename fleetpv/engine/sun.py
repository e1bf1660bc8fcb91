"""Where the sun is and where panels face, as unit vectors fixed to the Earth."""

import numpy as np

from fleetpv.records import Plants
from fleetpv.timeline import DAY, Array

SUB_STEP = 900
_KNOT = DAY // 2


def sun_vectors(moments: Array) -> Array:
    """The direction of the sun, (..., 3), at moments of any shape.

    pvlib's SPA gives the point under the sun every twelve hours. Seen from the mean sun that point barely moves,
    so interpolating it is good to 0.001 degrees. Refraction is left out.
    """
    from pvlib import spa

    if moments.size == 0:
        return np.empty((*moments.shape, 3))
    knots = np.arange(moments.min() // _KNOT, moments.max() // _KNOT + 2) * float(_KNOT)
    sidereal, ascension, declination = spa.solar_position(knots, 0, 0, 0, 0, 0, 69.0, 0, 1, sst=True)
    ahead = (ascension - sidereal + 360 * (knots % DAY) / DAY) % 360
    return _unit(np.interp(moments, knots, declination), np.interp(moments, knots, ahead) - 360 * (moments % DAY) / DAY)


def sun_during(starts: Array, length: int, parts: int) -> Array:
    """The sun at the middle of each of the equal parts of some intervals, as (interval, part, 3)."""
    distinct, position = np.unique(starts, return_inverse=True)
    return sun_vectors(distinct[:, None] + (np.arange(parts) + 0.5) * length / parts)[position]


def up_vectors(latitude: Array, longitude: Array) -> Array:
    return _unit(latitude, longitude)


def default_orientation(latitude: Array) -> tuple[Array, Array]:
    """Tilt and azimuth in degrees of a well-placed plant: facing the equator, steeper towards the poles."""
    return np.minimum(0.76 * np.abs(latitude) + 3.1, 45.0), np.where(latitude >= 0, 180.0, 0.0)


def site_vectors(plants: Plants) -> Array:
    """For each register row the vectors up, west and normal to the panels, side by side."""
    usual_tilt, usual_azimuth = default_orientation(plants.latitude)
    tilt = np.radians(np.where(np.isnan(plants.tilt), usual_tilt, plants.tilt))[:, None]
    azimuth = np.radians(np.where(np.isnan(plants.azimuth), usual_azimuth, plants.azimuth))[:, None]
    up, longitude = up_vectors(plants.latitude, plants.longitude), np.radians(plants.longitude)
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    normal = np.cos(tilt) * up + np.sin(tilt) * (np.cos(azimuth) * np.cross(up, east) + np.sin(azimuth) * east)
    return np.concatenate([up, -east, normal], axis=1)


def _unit(latitude: Array, longitude: Array) -> Array:
    north, east = np.radians(latitude), np.radians(longitude)
    radius = np.cos(north)
    return np.stack([radius * np.cos(east), radius * np.sin(east), np.sin(north)], axis=-1)
