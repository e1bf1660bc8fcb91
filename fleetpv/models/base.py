"""What the engine asks of a model. Arrays have plants last, padded to whole lanes, and power per unit of capacity."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fleetpv.kernels.channels import ENVELOPE
from fleetpv.timeline import Array


@dataclass(frozen=True)
class Scene:
    """Consecutive windows of intervals over some plants: days when learning, one per issue when forecasting."""

    sky: Array  # (channel, row, plant), see kernels.channels
    reading: Array  # (row, plant); NaN where missing, not yet known or, for a screened model, unfit
    limit: Array  # (window, plant), the most that each plant can give
    start: Array  # each window's first row, and the end of the last
    slot: Array  # each row's place on the wall clock
    step: int  # seconds
    hindcast: bool = True  # whether the one of a Trace will be used


class Trace(NamedTuple):
    """What learning went through. The arrays of states begin with the one given, so they have ``days + 1`` entries."""

    parameters: Array  # (days + 1, parameter, plant)
    hindcast: Array  # (row, plant), float32: what the parameters of each day's start give for that day
    memory: Array | None = None  # (days + 1, memory, plant), if asked for
    variance: Array | None = None  # (days, parameter, plant) after each day, if asked for and the model has any


class Parameter(NamedTuple):
    """The reported value is the filter's times ``scale``, and times the capacity in kW if ``per_kw``."""

    name: str
    units: str = "1"
    scale: float = 1.0
    per_kw: bool = False


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A way from the sky to power, with a fixed state per plant: ``parameters`` to forecast, ``memory`` to learn.

    Checkpoints are tied to a model's ``repr``, so every setting must be a field.
    """

    name: str
    #: Learn only from readings that pass quality control.
    screened: bool = True
    #: Allow for outages and clipping, borrow from neighbours while young, and correct hour-ahead by the latest errors.
    assisted: bool = True
    #: Have each forecast's window begin at the start of the day of issue, with the readings known by then.
    looks_back: bool = False
    #: Be shown readings from after the issue time. Such a model is refused for anything but a backtest.
    sees_future: bool = False
    needs_weather: bool = True
    #: Whether it uses the sky's channels UP and WEST, or more weather than cloud cover and temperature.
    needs_context: ClassVar[bool] = False

    def with_irradiance(self) -> "Model":
        """The variant to use when some of the weather has ``ghi``."""
        return self

    def forecasts_from_memory(self, hour_ahead: bool) -> bool:
        """Whether ``predict`` needs the memory as well as the parameters."""
        return False

    def clear_output(self, scene: Scene, day: Array, parameters: Array) -> Array:
        """Like ``predict`` for a cloudless sky, and above 0 exactly in daylight. Errors are measured against it."""
        return np.asarray(scene.sky[ENVELOPE])

    @abstractmethod
    def describe(self, step: int) -> tuple[Parameter, ...]:
        """One entry for each row of the parameters."""

    @abstractmethod
    def begin(self, step: int) -> tuple[Array, Array]:
        """The parameters and the memory of a plant without history, as float64 vectors."""

    @abstractmethod
    def learn(self, scene: Scene, parameters: Array, memory: Array, *, keep_memory: bool, variance: bool) -> Trace:
        """Go through the scene's days, updating ``memory`` in place. A day without readings changes nothing."""

    @abstractmethod
    def predict(self, scene: Scene, day: Array, parameters: Array, memory: Array | None) -> Array:
        """Power (row, plant) as float32, window ``w`` from the state ``day[w]`` of a trace. NaN is no answer."""
