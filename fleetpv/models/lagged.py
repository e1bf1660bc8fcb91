"""What PVGM and CCD share: recursive least squares on lagged values."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from fleetpv.kernels.lags import with_lags
from fleetpv.models.base import Model, Parameter, Scene, Trace
from fleetpv.models.recursive import Filter
from fleetpv.timeline import Array

#: A prior deviation so wide, for coefficients of size 1, that the estimate is that of ordinary least squares.
VAGUE = 10.0


@dataclass(frozen=True, kw_only=True)
class Lagged(Model):
    """The lags count daylight samples, so a morning follows on from the evening before.

    They stand after the coefficients among the parameters, because every forecast starts from them.
    """

    filter: Filter
    lags: tuple[Parameter, ...]
    assisted: bool = False
    looks_back: bool = True

    @abstractmethod
    def series(self, scene: Scene) -> tuple[Array, Array]:
        """What is lagged, (series, row, plant), and whether each row is a sample, (row, plant)."""

    def forecasts_from_memory(self, hour_ahead: bool) -> bool:
        return hour_ahead

    def describe(self, step: int) -> tuple[Parameter, ...]:
        return self.filter.parameters + self.lags

    def begin(self, step: int) -> tuple[Array, Array]:
        return np.concatenate([self.filter.mean, np.full(len(self.lags), np.nan)]), self.filter.covariance

    def learn(self, scene: Scene, parameters: Array, memory: Array, *, keep_memory: bool, variance: bool) -> Trace:
        size, (series, counts) = len(self.filter.mean), self.series(scene)
        metered = np.logical_or.reduceat(~np.isnan(scene.reading), scene.start[:-1])
        counts &= np.repeat(metered, np.diff(scene.start), axis=0)
        lags = np.empty((len(scene.start), *parameters[size:].shape))
        lags[0] = parameters[size:]
        inputs = lagged_inputs(series, counts, scene.start, lags[:-1], lags[1:])
        trace = self.filter.learn(inputs, scene, parameters[:size], memory, keep_memory=keep_memory, variance=variance)
        if trace.variance is not None:
            trace = trace._replace(variance=np.concatenate([trace.variance, np.full_like(lags[1:], np.nan)], axis=1))
        return trace._replace(parameters=np.concatenate([trace.parameters, lags], axis=1))


def lagged_inputs(series: Array, counts: Array, start: Array, before: Array, after: Array) -> Array:
    """A filter's inputs: each series and then its lags. ``after`` gets the lags at the end of each window."""
    inputs = np.empty((len(series) + before.shape[1], *counts.shape), np.float32)
    with_lags(series, counts.view(np.uint8), start, before, after, inputs)
    return inputs
