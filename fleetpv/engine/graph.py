"""The Dask graph of a stretch of days. Runs, backtests and the xarray functions are all built from it.

Chunks of plants are independent but for two reductions by area: after learning (the pools that young plants
borrow from, and the areas' own errors) and after forecasting.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias
from uuid import uuid4

import dask

from fleetpv.engine.area_forecasts import forecast_areas, learn_areas
from fleetpv.engine.area_sums import combine
from fleetpv.engine.forecasting import Order, forecast_chunk
from fleetpv.engine.forecasts import Tally
from fleetpv.engine.learning import learn_chunk
from fleetpv.engine.neighbours import pool_means
from fleetpv.engine.replaying import finish_chunk, replay_chunk
from fleetpv.engine.schedule import Issues
from fleetpv.engine.setup import Setup, filled
from fleetpv.records import State

#: A ``dask.delayed`` value.
Lazy: TypeAlias = Any
#: Puts a value aside, and returns the function that gives it back.
Shelve: TypeAlias = Callable[[Any], Callable[[], Any]]
_FAN_IN = 4


def lazy(function: Callable[..., Any], /, *arguments: Lazy, **constants: Any) -> Lazy:
    """A task. Dask looks for other tasks in ``arguments``, and leaves the keyword ``constants`` alone."""
    key = _key(function.__name__.strip("_<>"))
    return dask.delayed(partial(function, **constants), name=key, traverse=False)(*arguments, dask_key_name=key)


def shared(value: Any) -> Lazy:
    """A value that many tasks need, which is sent to each worker once."""
    return dask.delayed(value, name=_key(type(value).__name__.lower()), traverse=False)


def _key(name: str) -> str:
    return f"{name}-{uuid4().hex}"


def in_memory(value: Any) -> Callable[[], Any]:
    """The ``Shelve`` that puts nothing anywhere."""
    return partial(_same, value)


def _same(value: Any) -> Any:
    return value


def fold(function: Callable[..., Any], parts: Sequence[Lazy]) -> Lazy:
    """Combine a few parts at a time."""
    while len(parts) > 1:
        parts = [lazy(function, *parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0]


@dataclass(frozen=True)
class Knowledge:
    """States or traces: one for each chunk of plants, and one for the areas. None is the start."""

    chunks: Sequence[Lazy]
    areas: Lazy


@dataclass(frozen=True)
class Learning:
    state: Knowledge
    trace: Knowledge
    history: Sequence[Lazy]


@dataclass(frozen=True)
class Forecasting:
    chunks: Sequence[Lazy]  # ChunkForecasts, if they were to be kept
    errors: Sequence[Lazy]  # for each chunk, ErrorSums by model
    areas: Lazy  # AreaForecast by model
    tally: Lazy


def learn_days(
    plants: Sequence[Lazy],
    readings: Sequence[Lazy],
    state: Knowledge,
    view: Lazy,
    setup: Setup,
    *,
    trace: bool = False,
    history: bool = False,
) -> Learning:
    common = shared(setup)
    learned = [
        lazy(learn_chunk, *chunk, view, common, trace=trace, history=history)
        for chunk in zip(plants, readings, state.chunks, strict=True)
    ]
    areas = lazy(learn_areas, fold(combine, [chunk.sums for chunk in learned]), state.areas, view, common)
    return Learning(
        Knowledge([chunk.state for chunk in learned], lazy(_last_day, areas)),
        Knowledge([chunk.trace for chunk in learned], areas),
        [chunk.history for chunk in learned],
    )


def as_trace(state: Knowledge, sizes: Sequence[int], setup: Setup) -> Knowledge:
    """A state as the trace of no days, from which that day's forecasts can be made."""
    start = setup.plant_start()
    start = {key: start[key] for key in setup.for_forecasts()}
    return Knowledge(
        [lazy(_one_day, chunk, start=start, count=size) for chunk, size in zip(state.chunks, sizes, strict=True)],
        lazy(_one_day, state.areas, start=setup.area_start(), count=len(setup.areas.names)),
    )


def issue_forecasts(
    plants: Sequence[Lazy],
    readings: Sequence[Lazy],
    trace: Knowledge,
    first_day: int,
    view: Lazy,
    issues: Issues,
    setup: Setup,
    *,
    keep: bool,
) -> Forecasting:
    order = shared(Order(issues, first_day, setup, keep))
    pools = lazy(pool_means, trace.areas, order.setup)
    chunks = zip(plants, readings, trace.chunks, strict=True)
    return _summed([lazy(forecast_chunk, *chunk, pools, view, order) for chunk in chunks], trace.areas, order)


def replay_days(
    plants: Sequence[Lazy],
    readings: Sequence[Lazy],
    state: Knowledge,
    lessons: Lazy,
    view: Lazy,
    order: Order,
    shelve: Shelve,
) -> tuple[Knowledge, Forecasting]:
    """``learn_days`` and ``issue_forecasts`` in one pass: the state after the days, and their forecasts.

    What waits for the areas' pools is put on the shelf.
    """
    common = shared(order)
    passes = [
        lazy(replay_chunk, *chunk, lessons, view, common) for chunk in zip(plants, readings, state.chunks, strict=True)
    ]
    learned = [each[0] for each in passes]
    areas = lazy(learn_areas, fold(combine, [chunk.sums for chunk in learned]), state.areas, lessons, common.setup)
    pools = lazy(pool_means, areas, common.setup)
    waiting = [lazy(put_aside, each[1], shelve=shelve) for each in passes]
    issued = [lazy(finish_chunk, *chunk, pools, view, common) for chunk in zip(plants, waiting, strict=True)]
    return Knowledge([chunk.state for chunk in learned], lazy(_last_day, areas)), _summed(issued, areas, common)


def put_aside(value: Any, shelve: Shelve) -> Callable[[], Any]:
    return shelve(value)


def _summed(issued: list[Lazy], area_trace: Lazy, order: Lazy) -> Forecasting:
    sums = fold(combine, [chunk.sums for chunk in issued])
    return Forecasting(
        [chunk.forecasts for chunk in issued],
        [chunk.errors for chunk in issued],
        lazy(forecast_areas, sums, area_trace, order.issues, order.first_day, order.setup),
        fold(_add_up, [chunk.tally for chunk in issued]),
    )


def _last_day(trace: State) -> State:
    return {key: array[-1].copy() for key, array in trace.items()}


def _one_day(state: State | None, start: State, count: int) -> State:
    return {key: array[None] for key, array in filled(start, state, count).items()}


def _add_up(*tallies: Tally) -> Tally:
    return sum(tallies, Tally())
