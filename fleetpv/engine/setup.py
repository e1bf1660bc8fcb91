"""What a replay is asked to do, and the states that it starts from."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fleetpv.errors import InputError
from fleetpv.kernels import spread
from fleetpv.kernels.screening import HEALTH
from fleetpv.models.base import Model
from fleetpv.records import Areas, State
from fleetpv.timeline import NEVER, Array, Timeline

Quantiles = str | Sequence[float] | None
Pairs = Literal["daylight", "positive"]

SIZE_CLASSES = 3
LONGEST_STRETCH = 370  # days
#: Raise this when a change to the engine alters what is learned: stores then learn again from their readings.
METHOD = 3


@dataclass(frozen=True, kw_only=True)
class Setup:
    timeline: Timeline
    areas: Areas
    models: tuple[Model, ...]
    hour_ahead: bool = False
    #: Quantile levels in percent, ascending.
    percents: tuple[float, ...] = ()
    #: Whether to track the errors that quantiles come from.
    spread: bool = True
    #: Readings from this interval on are hidden from the models.
    hidden_from: int = NEVER
    #: Which pairs are scored, if any. The last model is the reference for skill.
    pairs: Pairs | None = None

    @cached_property
    def levels(self) -> Array:
        return np.array(self.percents, np.float64) / 100

    @cached_property
    def looks_back(self) -> bool:
        return any(
            model.looks_back or (self.hour_ahead and model.assisted) or model.forecasts_from_memory(self.hour_ahead)
            for model in self.models
        )

    @property
    def needs_context(self) -> bool:
        return any(model.needs_context for model in self.models)

    def plant_start(self) -> State:
        """The state of a plant without history, as vectors."""
        state = {"health": np.array(list(HEALTH.values()))}
        for model in self.models:
            state[f"{model.name}.parameters"], state[f"{model.name}.memory"] = model.begin(self.timeline.step)
            if self.spread:
                state[f"{model.name}.spread"] = spread.PRIOR
        return state

    def for_forecasts(self) -> list[str]:
        """The parts of a plant's state that forecasts need."""
        idle = {f"{m.name}.memory" for m in self.models if not m.forecasts_from_memory(self.hour_ahead)}
        return [key for key in self.plant_start() if key not in idle]

    def lent(self) -> list[str]:
        """The parts of a plant's state that young plants borrow from their neighbours."""
        parts = ("parameters", "spread") if self.spread else ("parameters",)
        return [f"{model.name}.{part}" for model in self.models if model.assisted for part in parts]

    @staticmethod
    def is_lent_by_size(key: str) -> bool:
        return key == "lenders" or key.endswith(".parameters")

    def area_start(self) -> State:
        """The state of an area without history, as vectors."""
        plant = self.plant_start()
        fields = {key: len(plant[key]) for key in self.lent()} | {"lenders": 1, "up": 1}
        state = {
            f"pool.{key}": np.zeros(count * (SIZE_CLASSES if self.is_lent_by_size(key) else 1))
            for key, count in fields.items()
        }
        if self.spread:
            state["record"] = np.array([0.0, 1.0])  # days of errors seen, and the relative width that they had
            state |= {f"{model.name}.spread": spread.PRIOR for model in self.models}
        return state


def signature(setup: Setup) -> str:
    """Sums up everything but the data that a checkpoint depends on."""
    layout = {key: len(vector) for key, vector in (setup.plant_start() | setup.area_start()).items()}
    return hashlib.sha256(repr((METHOD, setup.timeline, setup.models, layout)).encode()).hexdigest()[:16]


def filled(start: State, state: State | None, count: int) -> State:
    """A state for ``count`` plants or areas, in which those beyond the ones given are at their ``start``."""
    whole = {}
    for key, vector in start.items():
        given = state[key] if state else np.empty((len(vector), 0))
        fresh = np.broadcast_to(vector[:, None], (len(vector), count - given.shape[1]))
        whole[key] = given if not fresh.shape[1] else np.hstack([given, fresh]) if given.shape[1] else fresh
    return whole


def parse_percents(quantiles: Quantiles) -> tuple[float, ...]:
    """Levels in percent from ``"10,50,90"``, ``"all"`` (1 to 99), ``"none"`` or numbers."""
    if quantiles is None or (isinstance(quantiles, str) and quantiles.strip() in ("", "none")):
        return ()
    if isinstance(quantiles, str) and quantiles.strip() == "all":
        return tuple(map(float, range(1, 100)))
    try:
        parts = re.split(r"[,\s]+", quantiles.strip()) if isinstance(quantiles, str) else quantiles
        percents = tuple(sorted({float(part) for part in parts}))
    except (ValueError, TypeError):
        raise InputError(f"--quantiles: cannot read {quantiles!r}. Write percents, as in 10,50,90, or all.") from None
    if not all(0 < percent < 100 for percent in percents):
        raise InputError(f"--quantiles: {quantiles!r} has a level that is not above 0 and below 100 percent.")
    if percents and percents[-1] < 1:
        raise InputError(f"--quantiles: {quantiles!r} looks like fractions. Levels are in percent, as in 10,50,90.")
    return percents


def quantile_name(percent: float) -> str:
    return f"p{percent:g}"
