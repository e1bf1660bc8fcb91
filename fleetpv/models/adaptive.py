"""The default model: linear like L, with regressors for diffuse light, orientation and the weather's timing."""

from dataclasses import dataclass, replace

from fleetpv.kernels import channels as c
from fleetpv.kernels.filters import Regressors
from fleetpv.kernels.jit import inline
from fleetpv.kernels.lanes import Scratch, at_least, at_most, load, sqrt
from fleetpv.kernels.sky import clear_ghi
from fleetpv.models.base import Model, Parameter
from fleetpv.models.recursive import Filter, Recursive
from fleetpv.timeline import Array

# Name, prior mean and prior standard deviation, in the order of the regressors.
_CLOUD_TERMS = (
    ("beam", 0.75, 0.25),
    ("beam_cloud", 0.0, 0.3),
    ("beam_cloud2", -0.3, 0.3),
    ("beam_cloud4", -0.3, 0.3),
    ("beam_cloud12", 0.0, 0.2),
    ("curvature", -0.1, 0.1),
    ("heat", -0.05, 0.05),
    ("diffuse", 0.1, 0.15),
    ("diffuse_cloud2", 0.0, 0.15),
    ("diffuse_cloud8", 0.0, 0.15),
    ("twilight", 0.0, 0.05),
    ("west", 0.0, 0.2),
    ("flat", 0.0, 0.2),
    ("clock", 0.0, 0.05),
    ("tracking", 0.0, 0.1),
    ("cloud_now", 0.0, 0.1),
    ("cloud_far", 0.0, 0.1),
)
_GHI_TERMS = (
    *((f"ghi_{name}", 0.0, deviation / 2) for name, _, deviation in _CLOUD_TERMS),
    ("ghi", 0.3, 0.3),
    ("ghi_clearness", 0.2, 0.3),
    ("ghi_near", 0.2, 0.3),
    ("ghi_near2", 0.0, 0.3),
    ("ghi_near2_west", 0.0, 0.2),
    ("ghi_near4", 0.0, 0.2),
)


@inline
def from_cloud(sky: Array, t: int, p: int, x: Scratch) -> None:
    plane, height, west = load(sky, (c.PLANE, t, p)), load(sky, (c.HEIGHT, t, p)), load(sky, (c.WEST, t, p))
    now, near = load(sky, (c.CLOUD, t, p)), load(sky, (c.CLOUD_NEAR, t, p))
    m = 0.5 * (now + near)
    m2 = m * m
    m4 = m2 * m2
    m8 = m4 * m4
    clear, bright = 1.0 - m2, plane * (1.0 - 0.7 * m2 * m)
    x[0], x[1], x[2], x[3], x[4] = plane, plane * m, plane * m2, plane * m4, plane * m8 * m4
    x[5], x[6] = bright * plane, bright * (load(sky, (c.TEMPERATURE, t, p)) - 15.0) * 0.05
    x[7], x[8], x[9], x[10] = height, height * m2, height * m8, sqrt(height)
    x[11], x[12] = west * clear, load(sky, (c.UP, t, p)) * clear
    x[13], x[14] = west, load(sky, (c.NORMAL, t, p)) * clear
    x[15], x[16] = plane * (now - near), plane * (load(sky, (c.CLOUD_FAR, t, p)) - m)


@inline
def from_irradiance(sky: Array, t: int, p: int, x: Scratch) -> None:
    from_cloud(sky, t, p, x)
    plane, ghi = load(sky, (c.PLANE, t, p)), load(sky, (c.GHI, t, p))
    now = at_most(at_least(ghi / at_least(clear_ghi(load(sky, (c.HEIGHT, t, p))), 0.03), 0.0), 1.2)
    near = at_most(at_least(load(sky, (c.CLEARNESS, t, p)), 0.0), 1.2)
    near2 = near * near
    x[17], x[18], x[19], x[20] = ghi, plane * now, plane * near, plane * near2
    x[21], x[22] = load(sky, (c.WEST, t, p)) * near2, plane * near2 * near2


def _filter(terms: tuple[tuple[str, float, float], ...], regressors: Regressors) -> Filter:
    names, mean, deviation = zip(*terms, strict=True)
    return Filter(
        parameters=tuple(map(Parameter, names)),
        mean=mean,
        deviation=deviation,
        noise=0.12,
        drift=3e-5,
        outlier=3.0,
        regressors=regressors,
    )


@dataclass(frozen=True, kw_only=True)
class Adaptive(Recursive):
    def with_irradiance(self) -> Model:
        return replace(self, filters=(self.filters[0], _filter(_GHI_TERMS, from_irradiance)))


ADAPTIVE = Adaptive(name="adaptive", filters=(_filter(_CLOUD_TERMS, from_cloud),))
