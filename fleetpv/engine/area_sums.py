"""Sums by area as a reduction: each chunk adds up its own areas, partial sums combine, and the tree is rolled up."""

from dataclasses import dataclass, field

import numpy as np

from fleetpv.kernels.sums import UNIT, add_by_area, add_by_class, add_strip_by_area
from fleetpv.records import Areas
from fleetpv.timeline import Array

_NO_VALUES, _NO_WEIGHT = np.empty((0, 0), np.float32), np.empty((0, 0))


@dataclass
class AreaSums:
    """Named sums, (row, area) in fixed point, for the areas that some plants are directly in."""

    areas: Array
    sums: dict[str, Array] = field(default_factory=dict)
    _repeats: dict[str, Array] = field(default_factory=dict)

    def add(self, name: str, values: Array, area: Array, span: Array, repeat: Array | None = None) -> None:
        """Add (row, plant) values. ``area`` is (span, plant), with positions in ``self.areas``.

        Where many rows are alike, give each once, and in ``repeat`` which of them every row of the sum is.
        """
        if repeat is not None:
            self._repeats[name] = repeat
        add_by_area(np.ascontiguousarray(values, np.float64), area, span, self._room(name, len(span)))

    def add_strip(
        self,
        name: str,
        area: Array,
        span: Array,
        values: Array | None,
        weight: Array | None,
        gate: Array | None,
        *,
        known: bool = True,
    ) -> None:
        """Add a strip's float32 ``values`` times ``weight`` (span, plant), where ``gate`` is ``known`` or else NaN."""
        values = _NO_VALUES if values is None else values
        weight, gate = _NO_WEIGHT if weight is None else weight, values if gate is None else gate
        add_strip_by_area(values, weight, gate, known, area, span, self._room(name, len(span)))

    def add_by_class(self, name: str, values: Array, area: Array, span: Array, kind: Array, kinds: int) -> None:
        """Add (day, field, plant) values to rows of (day, class, field). A plant whose ``kind`` is -1 is left out."""
        days, fields = values.shape[:2]
        add_by_class(values, area, span, kind, self._room(name, days * kinds * fields).reshape(days, kinds, fields, -1))

    def _room(self, name: str, rows: int) -> Array:
        if name not in self.sums:
            self.sums[name] = np.zeros((rows, len(self.areas)), np.int64)
        return self.sums[name]

    def every_row(self, name: str) -> Array:
        return self.sums[name][self._repeats.get(name, slice(None))]

    def direct(self, name: str, areas: Areas) -> Array:
        """A sum over all areas, of the plants that are directly in each."""
        return self._spread_out(name, areas) / UNIT

    def rolled_up(self, areas: Areas) -> dict[str, Array]:
        """Each sum as float64 over all areas, with every area including those within it."""
        return {name: roll_up(self._spread_out(name, areas), areas) / UNIT for name in self.sums}

    def _spread_out(self, name: str, areas: Areas) -> Array:
        sums = self.every_row(name)
        whole = np.zeros((len(sums), len(areas.names)), np.int64)
        whole[:, self.areas] = sums
        return whole


def roll_up(values: Array, areas: Areas) -> Array:
    """Add each area's (row, area) values to all the areas above it, in place."""
    for level in reversed(areas.levels[1:]):
        parents, first = np.unique(areas.parent[level], return_index=True)  # siblings are adjacent
        values[:, parents] += np.add.reduceat(values[:, level], first, axis=1)
    return values


def ratio(part: Array, whole: Array, otherwise: float = 0.0) -> Array:
    return np.asarray(np.divide(part, whole, out=np.full_like(part, otherwise), where=whole > 0))


def combine(*parts: AreaSums) -> AreaSums:
    merged = AreaSums(np.unique(np.concatenate([part.areas for part in parts])))
    for part in parts:
        columns = np.searchsorted(merged.areas, part.areas) if len(part.areas) < len(merged.areas) else slice(None)
        for name in part.sums:
            sums = part.every_row(name)  # which rows are alike differs from chunk to chunk
            if name not in merged.sums:
                merged.sums[name] = np.zeros((len(sums), len(merged.areas)), np.int64)
            merged.sums[name][:, columns] += sums
    return merged
