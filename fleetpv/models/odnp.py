"""ODNP, the paper's naive predictor: the reading of the day before the target, at the same time of day.

At 06:00 on the day of issue that day has yet to happen, so this is a yardstick for backtests and no forecast.
"""

from dataclasses import dataclass

import numpy as np

from fleetpv.models.base import Scene
from fleetpv.models.persistence import Persistence
from fleetpv.timeline import DAY, Array


@dataclass(frozen=True, kw_only=True)
class DayBefore(Persistence):
    """A window's first day is forecast as by persistence, and its second from the first, where that has readings."""

    def predict(self, scene: Scene, day: Array, parameters: Array, memory: Array | None) -> Array:
        slots = DAY // scene.step
        advance = (np.diff(scene.slot, prepend=0) < -slots // 2).astype(np.int64)  # midnight, not a clock change
        advance[scene.start[:-1]] = 2  # an empty day between windows keeps them apart
        number = np.cumsum(advance)
        by_day = np.full((number[-1] + 1, slots, scene.reading.shape[1]), np.nan, np.float32)
        by_day[number, scene.slot] = scene.reading
        before = by_day[number - 1, scene.slot]
        return np.where(np.isnan(before), super().predict(scene, day, parameters, memory), before)


ODNP = DayBefore(name="odnp", screened=False, assisted=False, needs_weather=False, looks_back=True, sees_future=True)
