"""Between kW and the per-unit terms in which models work."""

import numpy as np

from fleetpv.kernels.jit import kernel
from fleetpv.kernels.lanes import LANES, at_least, at_most, known, load, put, where
from fleetpv.timeline import Array


@kernel
def per_unit(power: Array, capacity: Array, span: Array) -> None:
    """Divide by the capacity of each interval's span, in place. A plant that is not in service gives NaN."""
    for t in range(len(span)):
        for p in range(0, power.shape[1], LANES):
            size = load(capacity, (span[t], p))
            put(power, (t, p), where(size > 0.0, load(power, (t, p)) / size, np.nan))


@kernel
def settle(expected: Array, envelope: Array, usual: Array, limit: Array, start: Array, blind: Array) -> None:
    """Make a model's per-unit output finite, zero at night and within the window's ``limit``, in place.

    Where the model has no answer the plant's ``usual`` share of the envelope is taken, and ``blind`` is set.
    """
    for w in range(len(start) - 1):
        for t in range(start[w], start[w + 1]):
            for p in range(0, expected.shape[1], LANES):
                value, lit = load(expected, (t, p)), load(envelope, (t, p))
                answered = known(value - value)
                value = where(answered, value, load(usual, (w, p)) * lit)
                put(expected, (t, p), where(lit > 0.0, at_most(at_least(value, 0.0), load(limit, (w, p))), 0.0))
                put(blind, (t, p), where(answered | (lit <= 0.0), 0.0, 1.0))


@kernel
def lean_on(clear: Array, envelope: Array) -> None:
    """Mix a fifth of the envelope into a learned clear-sky output, which may never have seen such a sky. In place."""
    for t in range(len(clear)):
        for p in range(0, clear.shape[1], LANES):
            own, lit = at_most(at_least(load(clear, (t, p)), 0.0), 1.0), load(envelope, (t, p))
            put(clear, (t, p), where(lit > 0.0, where(known(own), 0.8 * own + 0.2 * lit, lit), 0.0))


@kernel
def in_kw(expected: Array, up: Array, capacity: Array, limit: Array, span: Array, start: Array, out: Array) -> None:
    """Per-unit output, kept within the limit in kW, times the window's chance that the plant is up."""
    for w in range(len(start) - 1):
        for t in range(start[w], start[w + 1]):
            for p in range(0, expected.shape[1], LANES):
                power = load(expected, (t, p)) * load(capacity, (span[t], p))
                put(out, (t, p), at_most(power, load(limit, (span[t], p))) * load(up, (w, p)))
