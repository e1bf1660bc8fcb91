"""What the register says of each plant at given moments."""

from dataclasses import dataclass

import numpy as np

from fleetpv.records import Plants
from fleetpv.timeline import Array


@dataclass(frozen=True)
class Service:
    """Moments fall into spans in which no plant changes. The other arrays are (span, plant)."""

    span: Array
    row: Array  # the register row in force, or the closest one
    capacity_kw: Array  # 0 while the plant is not in service
    limit_kw: Array

    @classmethod
    def of(cls, plants: Plants, moments: Array) -> "Service":
        ordered = np.unique(moments)
        changes = np.searchsorted(ordered, np.unique([plants.valid_from, plants.valid_to]))
        begins = ordered[np.union1d([0], changes[changes < len(ordered)])]
        row = np.full((len(begins) + 1, plants.size), -1)
        np.maximum.at(row, (np.searchsorted(begins, plants.valid_from), plants.plant), np.arange(len(plants.plant)))
        row = np.maximum.accumulate(row[:-1], axis=0)
        running = (row >= 0) & (plants.valid_to[row] > begins[:, None])
        row = np.where(row >= 0, row, np.searchsorted(plants.plant, np.arange(plants.size)))
        # Forecasts are float32, and must not be rounded up past the limit.
        limit = np.fmin(plants.capacity_kw, plants.ac_limit_kw)
        single = limit.astype(np.float32)
        limit = np.where(single > limit, np.nextafter(single, np.float32(0)), single).astype(np.float64)
        return cls(
            np.searchsorted(begins, moments, side="right") - 1,
            row,
            np.where(running, plants.capacity_kw[row], 0.0),
            np.where(running, limit[row], 0.0),
        )

    def areas(self, plants: Plants) -> tuple[Array, Array]:
        """The areas that any of the plants is directly in, and each plant's position among them by span."""
        areas, position = np.unique(plants.area, return_inverse=True)
        return areas, position.astype(np.int32)[self.row]
