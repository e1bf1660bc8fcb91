"""Error measures, from sums that can be added across plants, days and chunks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetpv.engine.strips import padded
from fleetpv.kernels.error_sums import SUMS, add_errors, keep_scorable
from fleetpv.kernels.lanes import LANES
from fleetpv.kernels.verdicts import HIGHEST, LOWEST
from fleetpv.timeline import Array


@dataclass
class ErrorSums:
    """The sums named in ``SUMS`` over one block of (row, column) pairs; columns are plants or areas."""

    by_row: Array
    by_column: Array
    levels: Array
    below: Array  # readings at or under each quantile

    @classmethod
    def empty(cls, rows: int, columns: int, levels: Array) -> "ErrorSums":
        return cls(np.zeros((rows, len(SUMS))).T, np.zeros((len(SUMS), columns)), levels, np.zeros(len(levels)))

    def add(
        self, cut: slice, measured: Array, forecast: Array, reference: Array, capacity: Array, span: Array, bands: Array
    ) -> None:
        """Add the columns ``cut``, given as float32 arrays padded to whole lanes. ``capacity`` is by ``span``."""
        tiles, below = np.zeros((measured.shape[1] // LANES, len(SUMS), LANES)), np.zeros((len(self.levels), LANES))
        pairs = measured, forecast, reference, capacity, span, bands
        add_errors(*pairs, self.levels, *self._weights, self.by_row.T, tiles, below)
        self.by_column[:, cut] += tiles.transpose(1, 0, 2).reshape(len(SUMS), -1)[:, : cut.stop - cut.start]
        self.below += below.sum(axis=1)

    def add_whole(self, measured: Array, forecast: Array, reference: Array, capacity: Array, bands: Array) -> None:
        """Add all columns, given as any arrays by row and column."""
        y, *others, q = (padded(a.astype(np.float32), np.nan) for a in (measured, forecast, reference, bands))
        sizes = padded(capacity.astype(np.float64), 0.0)
        self.add(slice(0, measured.shape[1]), y, others[0], others[1], sizes, np.arange(len(y)), q)

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        edges = np.concatenate([[0], (self.levels[1:] + self.levels[:-1]) / 2, [1]])
        return np.diff(edges), _band(self.levels)


def scorable(measured: Array, envelope: Array, capacity: Array, span: Array) -> None:
    """Make NaN all but the daylight readings of plants in service that are possible. Outages count."""
    keep_scorable(measured, envelope, capacity, span, LOWEST, HIGHEST)


def _band(levels: Array) -> Array:
    found = np.flatnonzero(np.isclose(levels, 0.1) | np.isclose(levels, 0.9))
    return found if len(found) == 2 else found[:0]


def measures(sums: Array, levels: Array) -> dict[str, Array]:
    """The measures from sums of shape (SUMS, ...). ``fleetpv.score`` has the formulas."""
    s = dict(zip(SUMS, sums, strict=True))
    n = s["n"]
    with np.errstate(invalid="ignore", divide="ignore"):
        variation = s["measured2"] - s["measured"] ** 2 / n
        unexplained = s["e2"] / np.where(variation > 1e-12 * s["measured2"], variation, np.nan)
        result = {
            "samples": np.rint(n).astype(np.int64),
            "rmse_kw": np.sqrt(s["e2"] / n),
            "mae_kw": s["abs_e"] / n,
            "mbe_kw": s["e"] / n,
            "mape_pct": 100 * s["relative_e"] / s["n_positive"],
            "r2": 1 - unexplained,
            "nrmse": np.sqrt(unexplained),
            "rmse_np_pct": 100 * np.sqrt(s["u2"] / n),
            "mape_np_pct": 100 * s["abs_u"] / n,
            "mbe_np_pct": 100 * s["u"] / n,
            "skill": 1 - np.sqrt(s["u2"] / np.where(s["reference_u2"] > 0, s["reference_u2"], np.nan)),
        }
        if len(levels):
            result |= {"pinball": s["pinball"] / n, "crps": s["crps"] / n}
        if len(_band(levels)):
            result["coverage_pct"] = 100 * s["coverage"] / n
    return result
