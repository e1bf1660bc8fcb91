"""Learning what is new, from the last checkpoint that still holds."""

from fleetpv.engine.graph import Lazy, lazy, learn_days
from fleetpv.engine.setup import Setup, signature
from fleetpv.operations.progress import Progress, part_of
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.records import State
from fleetpv.store.access import Draft
from fleetpv.store.groups import Group
from fleetpv.store.manifest import Checkpoint, Slab
from fleetpv.store.states import HISTORY, begin_checkpoint, begin_history, write_area_state, write_columns


def days_to_keep(day: int) -> set[int]:
    """The checkpoints that a store keeps beside the one of ``day``.

    Late readings send learning back to the last checkpoint before them. These days lie on a fixed grid, so a
    nightly job finds them already written, and one whose readings are always late still goes back a bounded way.
    """
    return {day} | {day // every * every - back * every for every in (7, 56) for back in (0, 1)}


def catch_up(
    draft: Draft, sources: Sources, setup: Setup, day: int, runner: Runner, progress: Progress
) -> tuple[Checkpoint | None, int]:
    """The checkpoint for the start of ``day``, if there is any reading before it, and the number of days learned."""
    manifest, model, mark = draft.manifest, setup.models[0].name, signature(setup)
    own = [c for c in manifest.checkpoints if c.model == model and c.signature == mark]
    others = [c for c in manifest.checkpoints if c.model != model]
    current = max((c for c in own if c.day <= day), key=lambda c: c.day, default=None)
    first = current.day if current else sources.data_days.start if sources.data_days else day
    if first >= day:
        return current, 0

    newest = max([day, *(c.day for c in own)])
    keep, longest = days_to_keep(newest) | {day}, sources.stretch_days(setup, forecasts=False)
    record_history = newest == day  # else the history of these days is there already
    if record_history:
        manifest.forget_history(model, first)
    begin = first
    while begin < day:
        days = range(begin, min(begin + longest, *(kept for kept in keep if kept > begin)))
        (view,) = runner.hold(sources.learning_view(sources.weather(days), days, "as-issued"))
        state = sources.state(current, setup)
        learning = learn_days(sources.plants(), sources.readings(days), state, view, setup, history=record_history)
        group = begin_checkpoint(draft, setup.plant_start(), sources.width)
        writes = [lazy(write_area_state, learning.state.areas, group=group, areas=sources.areas)]
        writes += [
            lazy(write_columns, chunk, group=group, cut=cut)
            for chunk, cut in zip(learning.state.chunks, sources.cuts, strict=True)
        ]
        if record_history:
            writes += _history_writes(draft, sources, setup, days, list(learning.history))
        runner.compute(
            *writes, report=part_of(progress, "Learning", (begin - first) / (day - first), len(days) / (day - first))
        )
        if current is not None and current.day not in keep and current.day > first:
            draft.discard(current.path)
        current, begin = Checkpoint(group.path, model, mark, days.stop, manifest.plants), days.stop
        own.append(current)
    manifest.checkpoints = others + sorted((c for c in own if c.day in keep), key=lambda c: c.day)
    return current, day - first


def _history_writes(draft: Draft, sources: Sources, setup: Setup, days: range, chunks: list[Lazy]) -> list[Lazy]:
    model = setup.models[0]
    described = model.describe(setup.timeline.step)
    names, units = [p.name for p in described], [p.units for p in described]
    group = begin_history(draft, model.name, days, names, units, sources.width)
    draft.manifest.history.append(Slab(group.path, days.start, days.stop, 0, draft.manifest.plants, model=model.name))
    return [
        lazy(_write_history, chunk, model=model.name, group=group, cut=cut)
        for chunk, cut in zip(chunks, sources.cuts, strict=True)
    ]


def _write_history(history: State, model: str, group: Group, cut: slice) -> None:
    write_columns({name: history[f"{model}.{name}"] for name in HISTORY}, group, cut)
