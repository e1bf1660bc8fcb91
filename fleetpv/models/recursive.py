"""Models that are one or more recursive filters on the shared kernel."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fleetpv.kernels.channels import ENVELOPE
from fleetpv.kernels.filters import Kernels, Regressors, Response, kernels_for, linear
from fleetpv.models.base import Model, Parameter, Scene, Trace
from fleetpv.timeline import Array

_UNUSED = np.empty((0, 0, 0))


@dataclass(frozen=True, kw_only=True)
class Filter:
    """One filter in per-unit terms, with a diagonal prior."""

    parameters: tuple[Parameter, ...]
    mean: tuple[float, ...]
    deviation: tuple[float, ...]
    #: Standard deviation of a reading about the model.
    noise: float
    #: Share of the prior variance that each day adds, so that parameters can follow the seasons.
    drift: float = 0.0
    #: Errors beyond this many standard deviations are given less weight.
    outlier: float = np.inf
    regressors: Regressors = field(repr=False)
    response: Response = field(default=linear, repr=False)

    @property
    def kernels(self) -> Kernels:
        return kernels_for(len(self.mean), self.regressors, self.response)

    @property
    def covariance(self) -> Array:
        """The prior's lower triangle, row by row."""
        return np.diag(np.square(self.deviation))[np.tril_indices(len(self.mean))]

    def learn(
        self, inputs: Array, scene: Scene, parameters: Array, covariance: Array, *, keep_memory: bool, variance: bool
    ) -> Trace:
        days, prior = len(scene.start) - 1, np.square(self.deviation)
        path = np.empty((days + 1, *parameters.shape))
        path[0] = parameters
        variances = np.empty((days, *parameters.shape)) if variance else _UNUSED
        covariances = np.empty((days + 1, *covariance.shape)) if keep_memory else _UNUSED
        if keep_memory:
            covariances[0] = covariance
        hindcast = np.empty_like(scene.reading)
        self.kernels.learn(
            *(inputs, scene.sky[ENVELOPE], scene.reading, scene.limit, scene.start),
            *(self.noise**2, float(self.outlier), self.drift * prior, prior),
            *(covariance, path, variances, covariances, hindcast),
        )
        return Trace(path, hindcast, covariances if keep_memory else None, variances if variance else None)

    def predict(self, inputs: Array, scene: Scene, day: Array, path: Array, covariances: Array | None) -> Array:
        out = np.empty_like(scene.reading)
        self.kernels.predict(
            *(inputs, scene.sky[ENVELOPE], scene.reading, scene.limit, scene.start, day),
            *(self.noise**2, float(self.outlier), np.ascontiguousarray(path)),
            *(_UNUSED if covariances is None else np.ascontiguousarray(covariances), out),
        )
        return out


@dataclass(frozen=True, kw_only=True)
class Recursive(Model):
    """Filters that learn side by side from the sky. The last one that has its inputs gives the forecast."""

    filters: tuple[Filter, ...]
    #: Forecast hour-ahead from parameters that have followed the day's readings, as the paper does.
    follows_day: bool = False

    def forecasts_from_memory(self, hour_ahead: bool) -> bool:
        return hour_ahead and self.follows_day

    def describe(self, step: int) -> tuple[Parameter, ...]:
        return tuple(parameter for each in self.filters for parameter in each.parameters)

    def begin(self, step: int) -> tuple[Array, Array]:
        return np.concatenate([f.mean for f in self.filters]), np.concatenate([f.covariance for f in self.filters])

    def learn(self, scene: Scene, parameters: Array, memory: Array, *, keep_memory: bool, variance: bool) -> Trace:
        traces = [
            each.learn(scene.sky, scene, parameters[own], memory[packed], keep_memory=keep_memory, variance=variance)
            for each, own, packed in self._parts()
        ]
        if len(traces) == 1:
            return traces[0]
        return Trace(
            np.concatenate([trace.parameters for trace in traces], axis=1),
            _last_answer([trace.hindcast for trace in traces]),
            np.concatenate([t.memory for t in traces if t.memory is not None], axis=1) if keep_memory else None,
            np.concatenate([t.variance for t in traces if t.variance is not None], axis=1) if variance else None,
        )

    def predict(self, scene: Scene, day: Array, parameters: Array, memory: Array | None) -> Array:
        return _last_answer(
            [
                each.predict(scene.sky, scene, day, parameters[:, own], None if memory is None else memory[:, packed])
                for each, own, packed in self._parts()
            ]
        )

    def _parts(self) -> Iterator[tuple[Filter, slice, slice]]:
        first = cell = 0
        for each in self.filters:
            size = len(each.mean)
            cells = size * (size + 1) // 2
            yield each, slice(first, first + size), slice(cell, cell + cells)
            first, cell = first + size, cell + cells


def _last_answer(answers: list[Array]) -> Array:
    for later in answers[1:]:
        np.copyto(answers[0], later, where=~np.isnan(later))
    return answers[0]
