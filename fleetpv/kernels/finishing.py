"""Between kW and the per-unit terms in which models work."""

import numpy as np

from fleetpv.kernels.jit import kernel
from fleetpv.kernels.lanes import LANES, anywhere, at_least, at_most, known, load, put, splat, where
from fleetpv.timeline import Array


@kernel
def pick_rows(power: Array, position: Array, out: Array) -> None:
    """Row ``t`` gets the power's row ``position[t]``, or NaN where that is -1."""
    for t in range(len(position)):
        for p in range(0, out.shape[1], LANES):
            put(out, (t, p), load(power, (position[t], p)) if position[t] >= 0 else splat(np.nan))


@kernel
def per_unit(power: Array, capacity: Array, span: Array) -> None:
    """Divide by the capacity of each interval's span, in place. A plant that is not in service gives NaN."""
    inverse = np.empty(power.shape[1])
    for t in range(len(span)):
        for p in range(0, power.shape[1], LANES):
            if t == 0 or span[t] != span[t - 1]:
                size = load(capacity, (span[t], p))
                put(inverse, (p,), where(size > 0.0, 1.0 / size, np.nan))
            put(power, (t, p), load(power, (t, p)) * load(inverse, (p,)))


@kernel
def settle(
    expected: Array, envelope: Array, usual: Array, limit: Array, start: Array, blind: Array, lacking: Array
) -> None:
    """Make a model's per-unit output finite, zero at night and within the window's ``limit``, in place.

    Where the model has no answer the plant's ``usual`` share of the envelope is taken, and ``blind`` is set
    for the row and ``lacking`` for the window.
    """
    lacking[:] = 0
    for w in range(len(start) - 1):
        for t in range(start[w], start[w + 1]):
            for p in range(0, expected.shape[1], LANES):
                value, lit = load(expected, (t, p)), load(envelope, (t, p))
                answered = known(value - value)
                value = where(answered, value, load(usual, (w, p)) * lit)
                put(expected, (t, p), where(lit > 0.0, at_most(at_least(value, 0.0), load(limit, (w, p))), 0.0))
                unseeing = ~answered & (lit > 0.0)
                put(blind, (t, p), where(unseeing, 1.0, 0.0))
                if anywhere(unseeing):
                    put(lacking, (w, p), where(unseeing, 1.0, load(lacking, (w, p))))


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
