"""The fair baseline: tomorrow is like the last complete day, by the wall clock."""

from dataclasses import dataclass

import numpy as np

from fleetpv.kernels.jit import kernel
from fleetpv.kernels.lanes import LANES, known, load, put, where
from fleetpv.models.base import Model, Parameter, Scene, Trace
from fleetpv.timeline import DAY, Array


@kernel
def _remember(reading: Array, start: Array, slot: Array, path: Array, hindcast: Array) -> None:
    for d in range(len(start) - 1):
        for k in range(path.shape[1]):
            for p in range(0, reading.shape[1], LANES):
                put(path, (d + 1, k, p), load(path, (d, k, p)))
        for t in range(start[d], start[d + 1]):
            for p in range(0, reading.shape[1], LANES):
                y = load(reading, (t, p))
                put(hindcast, (t, p), load(path, (d, slot[t], p)))
                put(path, (d + 1, slot[t], p), where(known(y), y, load(path, (d + 1, slot[t], p))))


@dataclass(frozen=True, kw_only=True)
class Persistence(Model):
    """Its parameters are the latest reading at each time of day, so a gap is filled from the day before."""

    def describe(self, step: int) -> tuple[Parameter, ...]:
        return tuple(Parameter(f"at_{s // 3600:02}{s // 60 % 60:02}", "kW", per_kw=True) for s in range(0, DAY, step))

    def begin(self, step: int) -> tuple[Array, Array]:
        return np.full(DAY // step, np.nan), np.empty(0)

    def learn(self, scene: Scene, parameters: Array, memory: Array, *, keep_memory: bool, variance: bool) -> Trace:
        path, hindcast = np.empty((len(scene.start), *parameters.shape), np.float32), np.empty_like(scene.reading)
        path[0] = parameters
        _remember(scene.reading, scene.start, scene.slot, path, hindcast)
        return Trace(path, hindcast)

    def predict(self, scene: Scene, day: Array, parameters: Array, memory: Array | None) -> Array:
        return np.asarray(parameters[np.repeat(day, np.diff(scene.start)), scene.slot], np.float32)


PERSISTENCE = Persistence(name="persistence", screened=False, assisted=False, needs_weather=False)
