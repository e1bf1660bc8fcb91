"""Learning what is new, from the last checkpoint that still holds."""

import time
from dataclasses import dataclass

from fleetpv.engine.graph import Lazy, lazy, learn_days
from fleetpv.engine.setup import Setup, signature
from fleetpv.operations.progress import Progress, Report, part_of
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.records import State
from fleetpv.store.access import Draft
from fleetpv.store.groups import Group
from fleetpv.store.manifest import Checkpoint, Slab
from fleetpv.store.states import HISTORY, begin_checkpoint, begin_history, write_area_state, write_columns

#: The days between the checkpoints that are kept for late readings.
GRID = (7, 56)


def days_to_keep(day: int) -> set[int]:
    """The checkpoints that a store keeps when it has learned from its readings up to ``day``.

    Late readings send learning back to the last checkpoint before them. These days lie on a fixed grid, so a
    nightly job finds them already written, and one whose readings are always late still goes back a bounded way.
    """
    return {day} | {day // every * every - back * every for every in GRID for back in (0, 1)}


@dataclass(frozen=True)
class Learner:
    """Takes one model through a draft's readings. ``plants`` are the register's chunks."""

    draft: Draft
    sources: Sources
    setup: Setup
    runner: Runner
    plants: list[Lazy]

    @property
    def model(self) -> str:
        return self.setup.models[0].name

    def catch_up(self, day: int, progress: Progress) -> tuple[Checkpoint | None, int]:
        """The checkpoint for the start of ``day``, if there is any reading before it, and the days learned."""
        manifest, data, mark = self.draft.manifest, self.sources.data_days, signature(self.setup)
        if not data or day <= data.start:
            return None, 0
        own = [c for c in manifest.checkpoints if (c.model, c.signature) == (self.model, mark)]
        manifest.history = [s for s in manifest.history if s.model != self.model or s.signature == mark]
        # The history has no gaps and ends with the readings. Learning starts early enough to continue it.
        recorded = max((s.end for s in manifest.history if s.model == self.model), default=data.start)
        records = recorded < min(day, data.stop)
        current = max((c for c in own if c.day <= (recorded if records else day)), key=lambda c: c.day, default=None)
        first = begin = current.day if current else data.start
        if records:
            manifest.forget_history(self.model, first)

        keep = self._kept_days(day, own)
        longest = self.sources.stretch_days(self.setup, forecasts=False)
        while begin < day:
            days = range(begin, min(begin + longest, day, *(kept for kept in keep if kept > begin)))
            history = range(begin, min(days.stop, data.stop) if records else begin)
            report = part_of(progress, "Learning", (begin - first) / (day - first), len(days) / (day - first))
            group = self._learn(current, days, history, report)
            if current is not None and current.day not in keep:
                self.draft.discard(current.path)
            current, begin = Checkpoint(group.path, self.model, mark, days.stop, manifest.plants), days.stop
            own.append(current)
        kept = {c.day: c for c in own if c.day in keep}
        others = [c for c in manifest.checkpoints if c.model != self.model]
        if first < day:
            manifest.checkpoints = others + [kept[each] for each in sorted(kept)]
        return current, day - first

    def _kept_days(self, day: int, own: list[Checkpoint]) -> set[int]:
        """The grid hangs on the readings, so a run in the past or far in the future does not move it."""
        timeline = self.setup.timeline
        next_reading = timeline.day_of(self.draft.manifest.power_span.stop)
        keep = days_to_keep(min(max([day, *(c.day for c in own)]), next_reading))
        return keep | {day} if day <= timeline.day_at(int(time.time())) else keep

    def _learn(self, start: Checkpoint | None, days: range, history: range, report: Report) -> Group:
        """Write the checkpoint after some days, and the parameters' history for those of them in ``history``."""
        sources, setup = self.sources, self.setup
        (view,) = self.runner.hold(sources.learning_view(sources.weather(days), days, "as-issued"))
        state = sources.state(start, setup)
        learning = learn_days(self.plants, sources.readings(days), state, view, setup, history=bool(history))
        group = begin_checkpoint(self.draft, setup.plant_start(), sources.width)
        writes = [lazy(write_area_state, learning.state.areas, group=group, areas=sources.areas)]
        writes += [
            lazy(write_columns, chunk, group=group, cut=cut)
            for chunk, cut in zip(learning.state.chunks, sources.cuts, strict=True)
        ]
        if history:
            slab = self._begin_history(history)
            writes += [
                lazy(_write_history, chunk, model=self.model, days=len(history), group=slab, cut=cut)
                for chunk, cut in zip(learning.history, sources.cuts, strict=True)
            ]
        self.runner.compute(*writes, report=report)
        return group

    def _begin_history(self, days: range) -> Group:
        manifest, described = self.draft.manifest, self.setup.models[0].describe(self.setup.timeline.step)
        names, units = [p.name for p in described], [p.units for p in described]
        group = begin_history(self.draft, self.model, days, names, units, manifest.plants, self.sources.width)
        manifest.history.append(
            Slab(group.path, days.start, days.stop, 0, manifest.plants, False, self.model, signature(self.setup))
        )
        return group


def _write_history(history: State, model: str, days: int, group: Group, cut: slice) -> None:
    write_columns({name: history[f"{model}.{name}"][:days] for name in HISTORY}, group, cut)
