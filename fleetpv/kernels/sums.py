"""Sums by area in fixed point, which are the same whatever the order of the plants or the size of the chunks."""

import numpy as np

from fleetpv.kernels.jit import kernel
from fleetpv.kernels.lanes import LANES, anywhere, known, load, put, rounded, where
from fleetpv.timeline import Array

#: Steps per kW: finer than float32 above 1 kW, with room for 5e11 kW.
UNIT = float(2**24)


@kernel
def add_by_area(values: Array, area: Array, span: Array, out: Array) -> None:
    """Add ``values`` (row, plant) to ``out`` (row, area); a plant's area is ``area[span[row]]``. NaN counts as 0."""
    for t in range(len(span)):
        for p in range(area.shape[1]):
            if abs(values[t, p]) > 0.0:
                out[t, np.uint32(area[span[t], p])] += np.int64(np.rint(values[t, p] * UNIT))


@kernel
def add_strip_by_area(
    values: Array, weight: Array, gate: Array, wanted: bool, area: Array, span: Array, out: Array
) -> None:
    """The same for whole lanes of float32, times ``weight`` (span, plant), where ``gate`` is known or else NaN.

    Empty ``values`` or ``weight`` count as 1.
    """
    steps = np.empty(LANES)
    for t in range(len(span)):
        for p in range(0, gate.shape[1], LANES):
            value = where(known(load(gate, (t, p))), UNIT * wanted, UNIT * (not wanted))
            if not anywhere(value > 0.0):
                continue
            if len(values):
                value *= load(values, (t, p))
            if len(weight):
                value *= load(weight, (span[t], p))
            if anywhere(abs(value) > 0.0):
                put(steps, (0,), where(known(value), rounded(value), 0.0))
                for lane in range(LANES):
                    out[t, np.uint32(area[span[t], p + lane])] += np.int64(steps[lane])


@kernel
def add_by_class(values: Array, area: Array, span: Array, kind: Array, out: Array) -> None:
    """Add ``values`` (day, field, plant) to ``out`` (day, class, field, area), unless ``kind`` (day, plant) is -1."""
    for d in range(len(span)):
        own = area[span[d]]
        for k in range(values.shape[1]):
            for p in range(len(own)):
                if kind[d, p] >= 0 and not np.isnan(values[d, k, p]):
                    out[d, np.uint8(kind[d, p]), k, np.uint32(own[p])] += np.int64(np.rint(values[d, k, p] * UNIT))
