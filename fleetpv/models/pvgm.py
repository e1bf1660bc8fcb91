"""PVGM: power as a weighted sum of its last twelve daylight samples, iterated forward."""

from dataclasses import dataclass, replace

import numpy as np

from fleetpv.kernels.channels import ENVELOPE
from fleetpv.kernels.jit import inline
from fleetpv.kernels.lags import ORDER, iterate
from fleetpv.kernels.lanes import Scratch, load
from fleetpv.models.base import Parameter, Scene, Trace
from fleetpv.models.lagged import VAGUE, Lagged
from fleetpv.models.pvusa import NOISE
from fleetpv.models.recursive import Filter
from fleetpv.timeline import Array


@inline
def regressors(inputs: Array, t: int, p: int, x: Scratch) -> None:
    for i in range(ORDER):
        x[i] = load(inputs, (i + 1, t, p))


@dataclass(frozen=True, kw_only=True)
class Autoregression(Lagged):
    def series(self, scene: Scene) -> tuple[Array, Array]:
        return scene.reading[None], (scene.sky[ENVELOPE] > 0) & ~np.isnan(scene.reading)

    def learn(self, scene: Scene, parameters: Array, memory: Array, *, keep_memory: bool, variance: bool) -> Trace:
        trace = super().learn(scene, parameters, memory, keep_memory=keep_memory, variance=variance)
        # The filter's own hindcast looks one step ahead, and quantiles from its errors would be far too narrow.
        unseen = replace(scene, reading=np.full_like(scene.reading, np.nan))
        return trace._replace(hindcast=self.predict(unseen, np.arange(len(scene.start) - 1), trace.parameters, None))

    def predict(self, scene: Scene, day: Array, parameters: Array, memory: Array | None) -> Array:
        out = np.empty_like(scene.reading)
        covariances = np.empty((0, 0, 0)) if memory is None else np.ascontiguousarray(memory)
        iterate(
            *(scene.sky[ENVELOPE], scene.reading, scene.start, day, self.filter.noise**2),
            *(np.ascontiguousarray(parameters), covariances, out),
        )
        return out


PVGM = Autoregression(
    name="pvgm",
    needs_weather=False,
    filter=Filter(
        parameters=tuple(Parameter(f"a{lag}") for lag in range(1, ORDER + 1)),
        mean=(0.0,) * ORDER,
        deviation=(VAGUE,) * ORDER,
        noise=NOISE,
        regressors=regressors,
    ),
    lags=tuple(Parameter(f"power_lag{lag}", "kW", per_kw=True) for lag in range(1, ORDER + 1)),
)
