"""Collecting a backtest's error sums, stretch by stretch, into tables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fleetpv.engine.area_forecasts import AreaForecast
from fleetpv.engine.measures import ErrorSums, measures
from fleetpv.engine.schedule import Issues
from fleetpv.engine.setup import Setup, quantile_name
from fleetpv.kernels.error_sums import SUMS
from fleetpv.timeline import DAY, HOUR, Array


class Scorecard:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._columns: dict[tuple[str, str], Any] = defaultdict(float)
        self._rows: dict[tuple[str, str], list[Array]] = defaultdict(list)
        self._keys: dict[str, list[Array]] = defaultdict(list)

    def add(self, issues: Issues, chunks: Sequence[dict[str, ErrorSums]], areas: dict[str, AreaForecast]) -> None:
        wanted, time = issues.wanted, issues.target_time[issues.wanted]
        wall = issues.timeline.wall(time)
        self._keys["day"].append((wall // DAY).astype("datetime64[D]"))
        self._keys["hour"].append(wall % DAY // HOUR)
        self._keys["lead_hours"].append((time - issues.time[issues.targets.window[wanted]]) / HOUR)
        for name, area in areas.items():
            assert area.errors is not None and area.total_errors is not None
            parts = [chunk[name] for chunk in chunks]
            self._columns[name, "plant"] += np.hstack([part.by_column for part in parts])
            self._columns[name, "area"] += area.errors.by_column
            self._columns[name, "below"] += np.sum([part.below for part in parts], axis=0)
            self._columns[name, "total_below"] += area.total_errors.below
            self._rows[name, "plants"].append(np.sum([part.by_row for part in parts], axis=0)[:, wanted])

    def overall(self) -> pd.DataFrame:
        """One row for each model, over all plants' pairs."""
        sums = np.column_stack([self._columns[m.name, "plant"].sum(axis=1) for m in self._setup.models])
        return pd.DataFrame(measures(sums, self._setup.levels), pd.Index(self._names, name="model"))

    def by_column(self, kind: str, labels: Sequence[str]) -> pd.DataFrame:
        """By ``plant``, or by ``area`` for the error of each area's sum."""
        return self._table(kind, labels, [self._columns[name, kind] for name in self._names])

    def by_time(self, key: str) -> pd.DataFrame:
        """All plants' pairs by local ``day``, local ``hour`` or ``lead_hours``."""
        labels, group = np.unique(np.concatenate(self._keys[key]), return_inverse=True)
        rows = (np.hstack(self._rows[name, "plants"]) for name in self._names)
        return self._table(key, labels, [np.array([np.bincount(group, each) for each in sums]) for sums in rows])

    def calibration(self) -> pd.DataFrame:
        """The percent of readings at or under each quantile, for plants and for the total."""
        levels, n = [quantile_name(percent) for percent in self._setup.percents], SUMS.index("n")
        with np.errstate(invalid="ignore"):
            shares = {
                "plants_pct": [
                    100 * self._columns[m, "below"] / self._columns[m, "plant"][n].sum() for m in self._names
                ],
                "total_pct": [
                    100 * self._columns[m, "total_below"] / self._columns[m, "area"][n, 0] for m in self._names
                ],
            }
        index = pd.MultiIndex.from_product([self._names, levels], names=["model", "quantile"])
        return pd.DataFrame({column: np.concatenate(parts) for column, parts in shares.items()}, index)

    @property
    def _names(self) -> list[str]:
        return [model.name for model in self._setup.models]

    def _table(self, name: str, labels: Any, sums: list[Array]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([self._names, labels], names=["model", name])
        return pd.DataFrame(measures(np.hstack(sums), self._setup.levels), index)
