"""CCD: power as a weighted sum of clear-sky irradiance and cloud cover, now and at the two daylight samples before."""

from dataclasses import dataclass

import numpy as np

from fleetpv.kernels.channels import CLOUD, ENVELOPE, PLANE
from fleetpv.kernels.jit import inline
from fleetpv.kernels.lanes import Scratch, load
from fleetpv.models.base import Parameter, Scene
from fleetpv.models.lagged import VAGUE, Lagged, lagged_inputs
from fleetpv.models.pvusa import GAIN, NOISE
from fleetpv.models.recursive import Filter
from fleetpv.timeline import Array

_SIZE = 6


@inline
def regressors(inputs: Array, t: int, p: int, x: Scratch) -> None:
    for i in range(_SIZE):
        x[i] = load(inputs, (i, t, p))


@dataclass(frozen=True, kw_only=True)
class LaggedSky(Lagged):
    def series(self, scene: Scene) -> tuple[Array, Array]:
        return scene.sky[[PLANE, CLOUD]], (scene.sky[ENVELOPE] > 0) & ~np.isnan(scene.sky[CLOUD])

    def predict(self, scene: Scene, day: Array, parameters: Array, memory: Array | None) -> Array:
        lags = np.ascontiguousarray(parameters[day, _SIZE:])
        inputs = lagged_inputs(*self.series(scene), scene.start, lags, np.empty_like(lags))
        return self.filter.predict(inputs, scene, day, parameters[:, :_SIZE], memory)


CCD = LaggedSky(
    name="ccd",
    filter=Filter(
        parameters=(
            *(GAIN._replace(name=f"b{i}") for i in (1, 2, 3)),
            *(Parameter(f"b{i}", "kW", per_kw=True) for i in (4, 5, 6)),
        ),
        mean=(0.6, 0.0, 0.0, 0.0, 0.0, 0.0),  # a plant without history gives a usual share of the clear sky
        deviation=(VAGUE,) * _SIZE,
        noise=NOISE,
        regressors=regressors,
    ),
    lags=(
        *(Parameter(f"clear_sky_lag{lag}", "W/m2", 1e3) for lag in (1, 2)),
        *(Parameter(f"cloud_cover_lag{lag}") for lag in (1, 2)),
    ),
)
