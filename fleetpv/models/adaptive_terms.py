"""The regressors of ``adaptive`` and their priors. docs/models.md says what each is for."""

from math import nan
from typing import NamedTuple

from fleetpv.kernels import channels as c
from fleetpv.kernels.jit import inline
from fleetpv.kernels.lanes import Lanes, Scratch, at_least, at_most, known, load, splat, sqrt, where
from fleetpv.kernels.sky import clear_ghi, clearness
from fleetpv.timeline import Array


class Term(NamedTuple):
    name: str
    mean: float
    deviation: float
    #: How fast it drifts. Shade and the sun's path change with the season; what cloud does to light hardly changes.
    pace: float = 1.0


#: In the order of the regressors. Whatever tells morning from afternoon has a mean of zero, to suit any site.
CLOUD_TERMS = (
    Term("beam", 0.77, 0.1),
    Term("beam_cloud", -0.16, 0.08),
    Term("beam_cloud4", -0.21, 0.1),
    Term("beam_cloud_now", -0.16, 0.1),
    Term("cloud_timing", -0.05, 0.08),
    Term("overcast", -0.12, 0.07),
    Term("diffuse", 0.25, 0.2, 0.3),
    Term("diffuse_cloud8", -0.11, 0.06),
    Term("twilight", -0.02, 0.15, 0.5),
    Term("warming_beam", 0.08, 0.05),
    Term("warming_diffuse", 0.45, 0.15),
    Term("warming_diffuse2", 0.0, 0.25),
    Term("west", 0.0, 0.16, 15),
    Term("west_high", 0.0, 0.17),
    Term("flat", -0.1, 0.2, 10),
    Term("shoulders", 0.0, 0.3, 15),
    Term("tracking", 0.0, 0.12),
    Term("glancing", -0.05, 0.2, 3),
    Term("heat", -0.11, 0.07),
    Term("snow", -0.03, 0.15, 80),
)
#: These drift more slowly, since the forecast that they refine has already followed the plant.
GHI_TERMS = (
    Term("ghi_forecast", 0.36, 0.15, 0.25),
    Term("ghi_forecast2", 0.0, 0.15, 0.25),
    Term("ghi_forecast_dull", -0.06, 0.15, 0.25),
    Term("ghi", 0.54, 0.2, 0.25),
    Term("ghi2", -0.08, 0.15, 0.25),
    Term("ghi_near", 0.2, 0.6, 0.1),
    Term("ghi_beam_near", 0.0, 0.25, 0.25),
    Term("ghi_overcast", 0.0, 0.04, 0.25),
    Term("ghi_tilt", 0.48, 0.35, 2),
    Term("ghi_west", 0.0, 0.15, 3),
    Term("ghi_flat", 0.0, 0.12, 1.5),
    Term("ghi_shoulders", 0.0, 0.35, 3),
    Term("ghi_tracking", 0.0, 0.15, 0.25),
    Term("ghi_heat", -0.06, 0.03, 0.25),
    Term("ghi_snow", 0.0, 0.15, 40),
    Term("ghi_settled", 0.0, 0.08, 0.25),
)


@inline
def _share(value: Lanes) -> Lanes:
    return at_most(at_least(value, 0.0), 1.0)


@inline
def _heat_and_frost(sky: Array, t: int, p: int) -> tuple[Lanes, Lanes]:
    air = load(sky, (c.TEMPERATURE, t, p))
    return (air - 15.0) * 0.05, _share((3.0 - air) * (1 / 6))


@inline
def _warmer_than_usual(warming: Lanes, height: Lanes, west: Lanes, cloud2: Lanes) -> Lanes:
    """From -1 to 1, against what this sun and cloud cover give in most climates; 0 without temperatures."""
    excess = warming - (2.5 + 16.0 * height - 2.4 * west) * (1.0 - 0.6 * cloud2)
    return where(known(excess), excess / (abs(excess) + 18.0), 0.0)


@inline
def from_cloud(sky: Array, t: int, p: int, x: Scratch) -> None:
    now, near = load(sky, (c.CLOUD, t, p)), load(sky, (c.CLOUD_NEAR, t, p))
    trend, overcast = load(sky, (c.CLOUD_TREND, t, p)), load(sky, (c.OVERCAST, t, p))
    _fill(sky, t, p, now, 0.5 * (now + near), trend, overcast, load(sky, (c.WARMING, t, p)), x)


@inline
def without_cloud(sky: Array, t: int, p: int, x: Scratch) -> None:
    none = splat(0.0)
    _fill(sky, t, p, none, none, none, none, splat(nan), x)


@inline
def _fill(
    sky: Array, t: int, p: int, now: Lanes, m: Lanes, trend: Lanes, overcast: Lanes, warming: Lanes, x: Scratch
) -> None:
    plane, height, west = load(sky, (c.PLANE, t, p)), load(sky, (c.HEIGHT, t, p)), load(sky, (c.WEST, t, p))
    normal, envelope = load(sky, (c.NORMAL, t, p)), load(sky, (c.ENVELOPE, t, p))
    m2 = m * m
    m4 = m2 * m2
    m8 = m4 * m4
    beam, light = 1.0 - 0.5 * m2 - 0.4 * m8, 1.0 - 0.7 * m2 * m  # roughly the shares that get through
    warm = _warmer_than_usual(warming, height, west, m2)
    heat, frost = _heat_and_frost(sky, t, p)
    x[0], x[1], x[2], x[3] = plane, plane * m, plane * m4, plane * now * now
    x[4], x[5] = plane * trend, envelope * overcast
    x[6], x[7], x[8] = height, height * m8, sqrt(height)
    x[9], x[10], x[11] = plane * warm, height * m2 * warm, height * m2 * warm * warm
    x[12], x[13], x[14] = beam * west, beam * west * height, beam * load(sky, (c.UP, t, p))
    x[15], x[16], x[17] = beam * west * west, normal, beam * sqrt(plane * normal)
    x[18], x[19] = plane * light * heat, envelope * light * frost


@inline
def from_irradiance(inputs: tuple[Array, Array], t: int, p: int, x: Scratch) -> None:
    """The inputs are the sky and the forecast from cloud cover."""
    sky, forecast = inputs[0], at_least(load(inputs[1], (t, p)), 0.0)
    plane, up, west = load(sky, (c.PLANE, t, p)), load(sky, (c.UP, t, p)), load(sky, (c.WEST, t, p))
    ghi, clear = load(sky, (c.GHI, t, p)), clear_ghi(load(sky, (c.HEIGHT, t, p)))
    now, near = clearness(ghi, clear), load(sky, (c.CLEARNESS, t, p))
    mean = 0.5 * (now + near)
    beam = _beam_share(mean)
    heat, frost = _heat_and_frost(sky, t, p)
    x[0], x[1], x[2], x[3], x[4] = forecast, forecast * forecast, forecast * (1.0 - mean), ghi, ghi * ghi
    x[5], x[6] = clear * (near - now), plane * (_beam_share(near) - _beam_share(now))
    x[7], x[8] = load(sky, (c.ENVELOPE, t, p)) * load(sky, (c.OVERCAST, t, p)), beam * (plane - up)
    x[9], x[10], x[11], x[12] = beam * west, beam * up, beam * west * west, beam * load(sky, (c.NORMAL, t, p))
    near4 = near * near * near * near
    x[13], x[14], x[15] = ghi * heat, (ghi + x[8]) * frost, plane * near4 * near4


@inline
def _beam_share(clearness: Lanes) -> Lanes:
    """Of the clear sky's beam. Below three tenths of the clear sky's GHI all light is diffuse."""
    return _share((clearness - 0.3) * (1 / 0.65))
