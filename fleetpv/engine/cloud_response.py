"""How any model answers to cloud: its forecasts for one day under skies that are made up."""

from dataclasses import replace

import numpy as np

from fleetpv.engine.strips import Chunk
from fleetpv.engine.views import learning_view
from fleetpv.kernels.channels import ENVELOPE
from fleetpv.kernels.sky import MILD
from fleetpv.models.base import Model, Scene
from fleetpv.records import Plants, Reports, Weather
from fleetpv.timeline import HOUR, Array, Timeline


def daily_yield(model: Model, parameters: Array, plants: Plants, timeline: Timeline, day: int, cover: float) -> Array:
    """Each plant's kWh per kW on a mild day of even cloud cover, from the filter's (parameter, plant)."""
    hours = np.arange(timeline.clock(day - 1), timeline.clock(day + 2), HOUR)
    values = np.repeat(np.array([[cover], [MILD], [np.nan]], np.float32), len(hours), axis=1)
    weather = replace(Weather.none(["even"]), observed=Reports(np.zeros(len(hours), np.int32), hours, hours, values))
    view = learning_view(weather, timeline, range(day, day + 1), "observed")
    energy = np.empty(plants.size)
    for strip in Chunk(replace(plants, station=np.zeros_like(plants.station)), view).strips():
        unread = np.full_like(strip.sky[ENVELOPE], np.nan)
        scene = Scene(strip.sky, unread, strip.limit, view.windows.start, view.slot, timeline.step)
        power = model.predict(scene, np.zeros(1, np.int64), strip.take(parameters[None]), None)
        strip.give(energy, np.where(strip.sky[ENVELOPE] > 0, np.maximum(power, 0), 0).sum(axis=0))
    return energy * timeline.step / HOUR
