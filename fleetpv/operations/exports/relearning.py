"""Learning a store's history again in memory, for diagnostics. The store is left as it is."""

from collections.abc import Iterator

from fleetpv.engine.graph import Knowledge, learn_days
from fleetpv.engine.setup import Setup
from fleetpv.engine.views import WeatherKind
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.records import State


def relearn(
    sources: Sources, setup: Setup, days: range, kind: WeatherKind, cut: slice, *, history: bool
) -> Iterator[tuple[range, State, State]]:
    """For one chunk of plants: each stretch of days, the state after it, and the parameters' history during it."""
    runner, index, length = Runner(), sources.cuts.index(cut), sources.stretch_days(setup, forecasts=False)
    state, plants = Knowledge([None], None), runner.hold(sources.plants()[index])
    for first in range(days.start, days.stop, length):
        stretch = range(first, min(first + length, days.stop))
        view = sources.learning_view(sources.weather(stretch), stretch, kind)
        learning = learn_days(plants, [sources.readings(stretch)[index]], state, view, setup, history=history)
        held = runner.hold(learning.state.chunks[0], learning.history[0])
        state = Knowledge(held[:1], None)
        after, during = runner.compute(*held)
        yield stretch, after, during
