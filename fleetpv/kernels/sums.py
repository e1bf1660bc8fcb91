"""Sums by area in fixed point, which are the same whatever the order of the plants or the size of the chunks."""

import numpy as np

from fleetpv.kernels.jit import kernel
from fleetpv.timeline import Array

#: Steps per kW: finer than float32 above 1 kW, with room for 5e11 kW.
UNIT = float(2**24)


def _add_by_area(values: Array, area: Array, span: Array, out: Array) -> None:
    """Add ``values`` (row, plant) to ``out`` (row, area); a plant's area is ``area[span[row]]``. NaN counts as 0."""
    for t in range(len(span)):
        own, row, sums = area[span[t]], values[t], out[t]
        for p in range(len(own)):
            value = np.float64(row[p])
            if abs(value) > 0.0:
                sums[np.uint32(own[p])] += np.int64(np.rint(value * UNIT))


add_by_area = kernel(_add_by_area, variant="_float32")
add_doubles_by_area = kernel(_add_by_area, variant="_float64")


@kernel
def add_by_class(values: Array, area: Array, span: Array, kind: Array, out: Array) -> None:
    """Add ``values`` (day, field, plant) to ``out`` (day, class, field, area), unless ``kind`` (day, plant) is -1."""
    for d in range(len(span)):
        own = area[span[d]]
        for k in range(values.shape[1]):
            for p in range(len(own)):
                if kind[d, p] >= 0 and not np.isnan(values[d, k, p]):
                    out[d, np.uint8(kind[d, p]), k, np.uint32(own[p])] += np.int64(np.rint(values[d, k, p] * UNIT))
