"""Each area's quantiles, learned from its own errors by the kernels that serve plants.

Its plants' errors are neither independent nor identical, so no sum of theirs would do. Errors are those of the
plants that have a reading, per unit of their capacity. Where a forecast is for other plants than those, because
readings were missing or the area has changed, its band is rescaled by how much more or less they even out.
"""

import numpy as np

from fleetpv.engine.area_sums import AreaSums, ratio
from fleetpv.engine.schedule import Issues
from fleetpv.engine.setup import Setup
from fleetpv.engine.strips import padded, starting_from
from fleetpv.engine.views import View
from fleetpv.kernels.spread import learn_spread, quantiles
from fleetpv.records import State
from fleetpv.timeline import HOUR, Array

#: The correlation assumed between two plants' errors. It only rescales bands; their width is learned.
CORRELATION = 0.3
#: What a plant's own error variance is multiplied by when nothing has been learned from its meter.
UNMETERED_VARIANCE = 2.0
#: And the error that such plants share, since they borrow from one pool, relative to one plant's error.
UNMETERED_BIAS = 0.4
#: After this many days of errors an area no longer leans on its parent's band.
GROWN_DAYS = 20
_MEMORY_DAYS = 60
_DAYS, _WIDTH = range(2)
_SQUARES_KW = 1e4  # keeps sums of squared capacities within the range of the fixed-point sums


def add_sizes(sums: AreaSums, name: str, capacity_kw: Array, area: Array, span: Array, **repeat: Array) -> None:
    """Add the capacities of some plants, and their squares."""
    sums.add(f"{name}.capacity", capacity_kw, area, span, **repeat)
    sums.add(f"{name}.squares", np.minimum(capacity_kw, 1e7) ** 2 / _SQUARES_KW, area, span, **repeat)


def _relative_width(capacity: Array, squares: Array) -> Array:
    """The per-unit error of a sum of plants over that of one of them."""
    return np.asarray(np.sqrt(CORRELATION + (1 - CORRELATION) * ratio(squares * _SQUARES_KW, capacity**2, 1.0)))


def _single(array: Array, fill: float = 0.0) -> Array:
    return padded(array.astype(np.float32), fill)


def learn_bands(total: State, state: State, view: View, setup: Setup) -> State:
    """The areas' error quantiles at the start of each of the view's days and after the last."""
    capacity, days = total["capacity"], len(view.windows.first)
    record, reporting = starting_from(state["record"], days), total["reporting.capacity"]
    width = _relative_width(reporting, total["reporting.squares"])
    for day in range(days):  # the width that the tracked quantiles stand for follows as they do
        seen, (count, usual) = reporting[day] > 0, record[day]
        record[day + 1] = count + seen, usual + seen * (width[day] - usual) / np.minimum(count + 4, _MEMORY_DAYS)
    trace = {"record": record}
    envelope, measured = _single(ratio(total["envelope"], capacity)), ratio(total["measured"], capacity, np.nan)
    for model in setup.models:
        path = starting_from(padded(state[f"{model.name}.spread"]), days)
        expected = _single(ratio(total[f"{model.name}.hindcast"], capacity))
        blind = padded((total[f"{model.name}.blind"] > capacity / 2).astype(np.uint8))
        hours = view.timeline.step / HOUR
        learn_spread(expected, envelope, blind, _single(measured, np.nan), view.windows.start, hours, path)
        trace[f"{model.name}.spread"] = path[..., : capacity.shape[1]]
    return trace


def area_quantiles(total: State, trace: State, name: str, issues: Issues, day: Array, setup: Setup) -> Array:
    """A model's quantiles in kW, as (level, row, area). ``day`` is each issue's place in the trace."""
    capacity, power = total["all.capacity"], total[f"{name}.power"]
    spread, learned_width = trace[f"{name}.spread"].copy(), trace["record"][:, _WIDTH:].copy()
    own = np.minimum(trace["record"][:, :_WIDTH] / GROWN_DAYS, 1)
    for level in setup.areas.levels[1:]:
        for values in (spread, learned_width):
            values[..., level] += (1 - own[..., level]) * (values[..., setup.areas.parent[level]] - values[..., level])
    squares = total["all.squares"] + (UNMETERED_VARIANCE - 1) * total["unmetered.squares"]
    unmetered = ratio(total["unmetered.capacity"], capacity)
    width = np.hypot(_relative_width(capacity, squares), UNMETERED_BIAS * unmetered)
    width /= learned_width[day[issues.targets.window], 0]
    if f"{name}.narrowing" in total:
        width *= 1 - ratio(total[f"{name}.narrowing"], capacity)
    bands = np.empty((len(setup.percents), *padded(power).shape), np.float32)
    whole = np.ones((len(issues.time), bands.shape[-1]))  # outages and clipping are in the plants' forecasts
    quantiles(
        _single(ratio(power, capacity)),
        _single(ratio(total["envelope"], capacity)),
        padded((total[f"{name}.fallback"] > capacity / 2).astype(np.uint8)),
        _single(width),
        whole,
        whole,
        padded(capacity, 0.0),
        padded(total["limit"], 0.0),
        np.arange(len(power)),
        issues.targets.start,
        day,
        padded(spread),
        setup.levels,
        bands,
    )
    return np.asarray(np.minimum(bands[..., : power.shape[1]], total["limit"], dtype=np.float64))
