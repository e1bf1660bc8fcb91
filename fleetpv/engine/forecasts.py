"""What comes of forecasting one chunk of plants."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fleetpv.engine.area_sums import AreaSums
from fleetpv.engine.measures import ErrorSums
from fleetpv.engine.setup import Setup, quantile_name
from fleetpv.records import State
from fleetpv.timeline import Array, as_datetime


class Forecast(NamedTuple):
    power_kw: Array  # (row, plant)
    quantiles: Array  # (level, row, plant)
    basis: Array  # (issue, plant), a position in BASES


@dataclass(frozen=True)
class ChunkForecasts:
    by_model: dict[str, Forecast]
    capacity_kw: Array  # (row, plant); 0 where the plant is not in service
    weather_issued: Array  # (issue, plant)


def plant_arrays(chunk: ChunkForecasts, model: str, setup: Setup) -> State:
    """One model's forecasts by column name: (row, plant), or (issue, plant) for the last two."""
    forecast = chunk.by_model[model]
    return {
        "power_kw": forecast.power_kw,
        **dict(zip(map(quantile_name, setup.percents), forecast.quantiles, strict=True)),
        "capacity_kw": chunk.capacity_kw,
        "basis": forecast.basis,
        "weather_issue_time": as_datetime(chunk.weather_issued).view(np.int64),
    }


@dataclass
class Tally:
    """How many forecasts, one plant and one issue each, were made on what."""

    by_basis: dict[str, Array] = field(default_factory=dict)  # per model, (issue, basis)
    with_weather: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        by_basis = {name: counts + self.by_basis.get(name, 0) for name, counts in other.by_basis.items()}
        return Tally(self.by_basis | by_basis, self.with_weather + other.with_weather)


@dataclass
class Issued:
    forecasts: ChunkForecasts | None
    sums: AreaSums
    errors: dict[str, ErrorSums]
    tally: Tally
