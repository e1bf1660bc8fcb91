"""Sums by area as a reduction: each chunk adds up its own areas, partial sums combine, and the tree is rolled up."""

from dataclasses import dataclass, field

import numpy as np

from fleetpv.kernels.sums import UNIT, add_by_area, add_doubles_by_area
from fleetpv.records import Areas
from fleetpv.timeline import Array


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
        if name not in self.sums:
            self.sums[name] = np.zeros((len(span), len(self.areas)), np.int64)
            if repeat is not None:
                self._repeats[name] = repeat
        add = add_doubles_by_area if values.dtype == np.float64 else add_by_area
        add(np.ascontiguousarray(values), area, span, self.sums[name])

    def finished(self) -> "AreaSums":
        """The sums of a chunk, with repeated rows written out."""
        return AreaSums(self.areas, {k: v[self._repeats.get(k, slice(None))] for k, v in self.sums.items()})

    def rolled_up(self, areas: Areas) -> dict[str, Array]:
        """Each sum as float64 over all areas, with every area including those within it."""
        whole = {}
        for name, sums in self.sums.items():
            total = np.zeros((len(areas.names), len(sums)), np.int64)
            total[self.areas] = sums.T
            for depth in range(areas.depth.max(), 0, -1):
                level = np.flatnonzero(areas.depth == depth)  # siblings are adjacent
                parents, first = np.unique(areas.parent[level], return_index=True)
                total[parents] += np.add.reduceat(total[level], first)
            whole[name] = np.ascontiguousarray(total.T) / UNIT
        return whole


def combine(*parts: AreaSums) -> AreaSums:
    merged = AreaSums(np.unique(np.concatenate([part.areas for part in parts])))
    for part in parts:
        columns = np.searchsorted(merged.areas, part.areas) if len(part.areas) < len(merged.areas) else slice(None)
        for name, sums in part.sums.items():
            if name not in merged.sums:
                merged.sums[name] = np.zeros((len(sums), len(merged.areas)), np.int64)
            merged.sums[name][:, columns] += sums
    return merged
