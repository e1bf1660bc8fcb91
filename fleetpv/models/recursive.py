"""Models that are recursive filters on the shared kernel."""

from dataclasses import dataclass, field

import numpy as np

from fleetpv.kernels.channels import ENVELOPE
from fleetpv.kernels.filters import Inputs, Kernels, Regressors, Response, kernels_for, linear
from fleetpv.models.base import Model, Parameter, Scene, Trace
from fleetpv.timeline import HOUR, Array

_UNUSED = np.empty((0, 0, 0))


@dataclass(frozen=True, kw_only=True)
class Filter:
    """One filter in per-unit terms, with a diagonal prior."""

    parameters: tuple[Parameter, ...]
    mean: tuple[float, ...]
    deviation: tuple[float, ...]
    #: Standard deviation of a reading about the model.
    noise: float
    #: Whether that is of an hour's mean. Errors within an hour are alike, so more readings of it teach no more.
    hourly_noise: bool = False
    #: Share of the prior variance that each day adds, so that parameters can follow the seasons.
    drift: float = 0.0
    #: How many times that share each parameter gets.
    pace: tuple[float, ...] | float = 1.0
    #: The daily variance of a factor common to all parameters, over ``drift``. Only for a linear response.
    gain_pace: float = 0.0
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
        self, inputs: Inputs, scene: Scene, parameters: Array, covariance: Array, *, keep_memory: bool, variance: bool
    ) -> Trace:
        days, prior = len(scene.start) - 1, np.square(self.deviation)
        path = np.empty((days + 1, *parameters.shape))
        path[0] = parameters
        variances = np.empty((days, *parameters.shape)) if variance else _UNUSED
        covariances = np.empty((days + 1, *covariance.shape)) if keep_memory else _UNUSED
        if keep_memory:
            covariances[0] = covariance
        hindcast = np.empty(scene.reading.shape if scene.hindcast else (0, 0), np.float32)
        self.kernels.learn(
            *(inputs, scene.sky[ENVELOPE], scene.reading, scene.limit, scene.start),
            *(self._noise_variance(scene), float(self.outlier)),
            *(self.drift * prior * self.pace, self.drift * self.gain_pace, prior),
            *(covariance, path, variances, covariances, hindcast),
        )
        return Trace(path, hindcast, covariances if keep_memory else None, variances if variance else None)

    def predict(self, inputs: Inputs, scene: Scene, day: Array, path: Array, covariances: Array | None) -> Array:
        out = np.empty(scene.reading.shape, np.float32)
        reading = out if covariances is None else scene.reading  # it is read only to follow the day
        self.kernels.predict(
            *(inputs, scene.sky[ENVELOPE], reading, scene.limit, scene.start, day),
            *(self._noise_variance(scene), float(self.outlier), np.ascontiguousarray(path)),
            *(_UNUSED if covariances is None else np.ascontiguousarray(covariances), out),
        )
        return out

    def _noise_variance(self, scene: Scene) -> float:
        return self.noise**2 * (HOUR / scene.step if self.hourly_noise else 1.0)


@dataclass(frozen=True, kw_only=True)
class Recursive(Model):
    """A filter that learns from the sky. A subclass with several says how they work together."""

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
        (only,) = self.filters
        return only.learn(scene.sky, scene, parameters, memory, keep_memory=keep_memory, variance=variance)

    def predict(self, scene: Scene, day: Array, parameters: Array, memory: Array | None) -> Array:
        (only,) = self.filters
        return only.predict(scene.sky, scene, day, parameters, memory)
