"""The default model: linear like L, with regressors for diffuse light, orientation and the thickness of cloud.

Where the weather has ``ghi``, a second filter refines the first one's forecast with it. The first goes on learning,
so it is ready whenever ``ghi`` goes missing.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fleetpv.kernels.channels import ENVELOPE, GHI
from fleetpv.kernels.filters import Regressors
from fleetpv.kernels.finishing import lean_on
from fleetpv.models.adaptive_terms import CLOUD_TERMS, GHI_TERMS, Term, from_cloud, from_irradiance, without_cloud
from fleetpv.models.base import Model, Parameter, Scene, Trace
from fleetpv.models.recursive import Filter, Recursive
from fleetpv.timeline import Array

#: Where ``ghi`` begins late, the second filter takes over in this many days of readings.
HANDOVER_DAYS = 4
_COUNTS = (Parameter("days_with_ghi", "d"), Parameter("days_without_ghi", "d"))  # each stops at HANDOVER_DAYS


def _filter(terms: tuple[Term, ...], regressors: Regressors, noise: float, gain_pace: float) -> Filter:
    names, mean, deviation, pace = zip(*terms, strict=True)
    return Filter(
        parameters=tuple(map(Parameter, names)),
        mean=mean,
        deviation=deviation,
        noise=noise,
        hourly_noise=True,
        drift=2.5e-5,
        pace=pace,
        gain_pace=gain_pace,
        outlier=4.0,
        regressors=regressors,
    )


@dataclass(frozen=True, kw_only=True)
class Adaptive(Recursive):
    needs_context: ClassVar[bool] = True

    def with_irradiance(self) -> Model:
        second = _filter(GHI_TERMS, from_irradiance, noise=0.13, gain_pace=0.06)
        return WithIrradiance(name=self.name, filters=(self.filters[0], second))

    def clear_output(self, scene: Scene, day: Array, parameters: Array) -> Array:
        cloudless = replace(self.filters[0], regressors=without_cloud)
        clear = cloudless.predict(scene.sky, scene, day, parameters[:, : len(CLOUD_TERMS)], None)
        lean_on(clear, scene.sky[ENVELOPE])
        return clear


@dataclass(frozen=True, kw_only=True)
class WithIrradiance(Adaptive):
    """The parameters are those of both filters, and then the two counts of days."""

    def describe(self, step: int) -> tuple[Parameter, ...]:
        return super().describe(step) + _COUNTS

    def begin(self, step: int) -> tuple[Array, Array]:
        parameters, memory = super().begin(step)
        return np.append(parameters, np.zeros(len(_COUNTS))), memory

    def learn(self, scene: Scene, parameters: Array, memory: Array, *, keep_memory: bool, variance: bool) -> Trace:
        (cloud, ghi), size, cells = self.filters, len(self.filters[0].mean), len(self.filters[0].covariance)
        options, own = {"keep_memory": False, "variance": variance}, parameters[size : -len(_COUNTS)]
        scene = replace(scene, hindcast=True)
        first = cloud.learn(scene.sky, scene, parameters[:size], memory[:cells], **options)
        second = ghi.learn((scene.sky, first.hindcast), scene, own, memory[cells:], **options)
        counts, variances = _count_days(scene, parameters[-len(_COUNTS) :]), None
        if first.variance is not None and second.variance is not None:
            variances = np.concatenate([first.variance, second.variance, np.full_like(counts[1:], np.nan)], axis=1)
        path = np.concatenate([first.parameters, second.parameters, counts], axis=1)
        return Trace(path, _hand_over(scene, first.hindcast, second.hindcast, counts[:-1]), None, variances)

    def predict(self, scene: Scene, day: Array, parameters: Array, memory: Array | None) -> Array:
        (cloud, ghi), size = self.filters, len(self.filters[0].mean)
        first = cloud.predict(scene.sky, scene, day, parameters[:, :size], None)
        second = ghi.predict((scene.sky, first), scene, day, parameters[:, size : -len(_COUNTS)], None)
        return _hand_over(scene, first, second, parameters[day, -len(_COUNTS) :])


def _count_days(scene: Scene, before: Array) -> Array:
    read = ~np.isnan(scene.reading)
    any_read, with_ghi = (np.logical_or.reduceat(a, scene.start[:-1]) for a in (read, read & ~np.isnan(scene.sky[GHI])))
    added = np.stack([with_ghi, any_read & ~with_ghi], axis=1)
    return np.asarray(np.minimum(np.cumsum(np.concatenate([before[None], added]), axis=0), HANDOVER_DAYS))


def _hand_over(scene: Scene, first: Array, second: Array, counts: Array) -> Array:
    """The second filter's answer, except as far as the first knows the plant better or stands alone."""
    weight = np.minimum((counts[:, 0] + 1) / (counts[:, 1] + 1), 1).astype(np.float32)
    return np.where(np.isnan(second), first, first + np.repeat(weight, np.diff(scene.start), axis=0) * (second - first))


ADAPTIVE = Adaptive(name="adaptive", filters=(_filter(CLOUD_TERMS, from_cloud, noise=0.1, gain_pace=0.6),))
