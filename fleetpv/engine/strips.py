"""A chunk of plants is worked through in strips, narrow enough for their sky to stay in the processor's cache."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fleetpv.engine.service import Service
from fleetpv.engine.stations import StationChooser
from fleetpv.engine.sun import site_vectors
from fleetpv.engine.views import View
from fleetpv.kernels import sky as sky_kernels
from fleetpv.kernels.channels import BASIC_ROUTES, CONTEXT_ROUTES, GHI_ROUTES, SKY_CHANNELS
from fleetpv.kernels.finishing import per_unit, pick_rows
from fleetpv.kernels.lanes import LANES
from fleetpv.records import Plants, Readings
from fleetpv.timeline import Array

STRIP_VALUES = 370_000
WIDEST = 1000


def padded(array: Array, fill: float | None = None) -> Array:
    """A contiguous copy whose last axis is whole lanes, filled up with ``fill`` or copies of the last plant."""
    count = array.shape[-1]
    out = np.empty((*array.shape[:-1], count + -count % LANES), array.dtype)
    out[..., :count] = array
    if count % LANES:
        out[..., count:] = array[..., -1:] if fill is None else fill
    return out


def starting_from(state: Array, days: int) -> Array:
    """Room for a state's path over some days."""
    path = np.empty((days + 1, *state.shape))
    path[0] = state
    return path


@dataclass(frozen=True)
class Strip:
    """Some plants of a chunk under a view. Padding plants are never in service."""

    cut: slice
    sky: Array  # (channel, row, plant)
    span: Array  # (row,)
    capacity_kw: Array  # (span, plant)
    limit_kw: Array
    area: Array  # (span, plant), a position in Chunk.areas
    limit: Array  # (window, plant), per unit

    def take(self, array: Array) -> Array:
        """This strip's part of an array over the chunk."""
        return padded(array[..., self.cut])

    def give(self, out: Array, array: Array) -> None:
        """The reverse of ``take``."""
        out[..., self.cut] = array[..., : self.cut.stop - self.cut.start]

    def power_kw(self, readings: Readings, intervals: Array, known: Array) -> Array:
        """The readings of some intervals; NaN where there is none, it is not ``known`` or it was curtailed.

        ``readings`` are those of the strip's own plants.
        """
        out, position = np.empty((len(intervals), self.sky.shape[-1]), np.float32), intervals - readings.first
        power = readings.power_kw
        if readings.curtailed is not None:
            power = np.where(readings.curtailed, np.float32(np.nan), power)
        present = known & (position >= 0) & (position < len(power))
        pick_rows(
            power if power.shape[1] == out.shape[1] else padded(power, np.nan), np.where(present, position, -1), out
        )
        return out

    def reading(self, readings: Readings, intervals: Array, known: Array) -> Array:
        """The same per unit of capacity, for the view's own rows."""
        power = self.power_kw(readings, intervals, known)
        per_unit(power, self.capacity_kw, self.span)
        return power


def as_slice(positions: Array) -> Array | slice:
    """The same as a slice where that is possible, since indexing with one copies nothing."""
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1 and (np.diff(positions) == 1).all():
        return slice(positions[0], positions[-1] + 1)
    return positions


class Chunk:
    """Consecutive plants under a view. A window takes its site and stations from the register row at its end.

    Without ``context``, the sky lacks the channels that only models with ``needs_context`` use.
    """

    def __init__(self, plants: Plants, view: View, context: bool = True) -> None:
        whole = context or view.sun_around is not None  # cloud cover may have to be inferred from ghi
        self._routes = np.array(BASIC_ROUTES + CONTEXT_ROUTES + GHI_ROUTES if whole else BASIC_ROUTES, np.int64)
        self.size, self.view, self._context = plants.size, view, context
        self.service = Service.of(plants, view.timeline.start_of(view.windows.interval))
        self.areas, self._area = self.service.areas(plants)
        self.window_span = self.service.span[view.windows.start[1:] - 1]
        self._row = self.service.row[self.window_span]
        # Where a limit changes within a window the higher one serves the models, and the exact one is applied in kW.
        limit, targets = np.fmin(1.0, plants.ac_limit_kw / plants.capacity_kw).astype(np.float32), view.targets
        window = view.windows.window[targets]
        opening = self.service.span[targets][
            np.searchsorted(window, np.arange(len(self._row))).clip(max=len(window) - 1)
        ]
        self._limit = np.maximum(limit[self._row], limit[self.service.row[opening]])
        self._sites = site_vectors(plants)
        chooser = StationChooser(view, plants.station, self._sites[:, :3])
        self._stations = np.stack([chooser.choose(g, self._row) for g in (view.cloud_grade, view.temperature_grade)])
        self.cloud_from = self._stations[0]

    def cuts(self, rows: int = 0) -> list[slice]:
        """Where strips lie, when they are also to serve another view of so many ``rows``."""
        width = min(max(STRIP_VALUES // max(rows, self.view.windows.start[-1]), 2 * LANES), WIDEST) // LANES * LANES
        return [slice(low, min(low + width, self.size)) for low in range(0, self.size, width)]

    def strips(self) -> Iterator[Strip]:
        return map(self.strip, self.cuts())

    def strip(self, cut: slice) -> Strip:
        view, start, row = self.view, self.view.windows.start, padded(self._row[:, cut])
        sky = np.empty((SKY_CHANNELS, start[-1], row.shape[1]), np.float32)
        sky_kernels.clear_sky(view.sun, self._sites, row, start, self._context, sky)
        sky_kernels.gather_weather(view.weather, padded(self._stations[..., cut]), self._routes, start, sky)
        if view.sun_around is not None:
            sky_kernels.to_clearness(view.sun_around, self._sites, row, start, sky)
        return Strip(
            cut=cut,
            sky=sky,
            span=self.service.span,
            capacity_kw=padded(self.service.capacity_kw[:, cut], 0.0),
            limit_kw=padded(self.service.limit_kw[:, cut], 0.0),
            area=padded(self._area[:, cut]),
            limit=padded(self._limit[:, cut]),
        )
