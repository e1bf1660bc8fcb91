"""Learning some days and issuing their forecasts in one pass over a chunk, as a backtest does.

Each strip is forecast while its trace is still in the processor's cache. Only strips with young plants must wait
for the areas' pools, which come from all chunks.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace

from fleetpv.engine.forecasting import Forecaster, Order
from fleetpv.engine.forecasts import Issued
from fleetpv.engine.learning import Learned, Learner
from fleetpv.engine.neighbours import is_young
from fleetpv.engine.views import View
from fleetpv.records import Plants, Readings, State


@dataclass(frozen=True)
class Unfinished:
    issued: Issued
    #: The strips that are still to be forecast, with their readings and traces.
    waiting: list[tuple[slice, Readings, State]]


def replay_chunk(
    plants: Plants, readings: Readings, state: State | None, lessons: View, view: View, order: Order
) -> tuple[Learned, Unfinished]:
    learner, forecaster = Learner(plants, state, lessons, order.setup, history=False), Forecaster(plants, view, order)
    waiting = []
    for cut in forecaster.chunk.cuts(rows=lessons.windows.start[-1]):
        own = readings.part(cut)
        trace = learner.learn(learner.chunk.strip(cut), own)
        if is_young(trace):
            waiting.append((cut, own, trace))
        else:
            forecaster.forecast(forecaster.chunk.strip(cut), own, trace, None)
    return learner.result, Unfinished(forecaster.result, waiting)


def finish_chunk(plants: Plants, take: Callable[[], Unfinished], pools: State, view: View, order: Order) -> Issued:
    unfinished = take()
    if not unfinished.waiting:
        return unfinished.issued
    # A task may be run twice. Sums would then count twice, whereas forecasts are only written over.
    begun = replace(deepcopy(replace(unfinished.issued, forecasts=None)), forecasts=unfinished.issued.forecasts)
    forecaster = Forecaster(plants, view, order, begun)
    for cut, readings, trace in unfinished.waiting:
        forecaster.forecast(forecaster.chunk.strip(cut), readings, trace, pools)
    return forecaster.result
