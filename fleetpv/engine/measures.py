"""Error measures, from sums that can be added across plants, days and chunks."""

from dataclasses import dataclass

import numpy as np

from fleetpv.kernels.error_sums import SUMS, add_errors
from fleetpv.kernels.screening import HIGHEST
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
        return cls(np.zeros((len(SUMS), rows)), np.zeros((len(SUMS), columns)), levels, np.zeros(len(levels)))

    def add(
        self, cut: slice, measured: Array, forecast: Array, reference: Array, capacity: Array, bands: Array
    ) -> None:
        """Add the columns ``cut``, given as float32 arrays padded to whole lanes."""
        edges = np.concatenate([[0], (self.levels[1:] + self.levels[:-1]) / 2, [1]])
        columns = np.zeros((len(SUMS), measured.shape[1]))
        add_errors(
            *(measured, forecast, reference, capacity, bands, self.levels, np.diff(edges), _band(self.levels)),
            *(self.by_row, columns, self.below),
        )
        self.by_column[:, cut] += columns[:, : cut.stop - cut.start]


def scorable(measured: Array, envelope: Array, capacity: Array) -> Array:
    """Daylight readings of plants in service, unless they are impossibly high. Outages count."""
    return np.asarray((envelope > 0) & (capacity > 0) & (measured <= np.float32(HIGHEST) * capacity))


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
