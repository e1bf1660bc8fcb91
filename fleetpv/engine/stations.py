"""Which station's weather a plant uses in each window."""

import numpy as np

from fleetpv.engine.sun import up_vectors
from fleetpv.engine.views import View
from fleetpv.timeline import Array

EARTH_KM = 6371.0
WELL_COVERED = 0.75


class StationChooser:
    """Chooses for the register rows whose ``named`` stations and ``up`` vectors are given.

    The order is: the named station if it covers most of the window; the nearest within reach that does; the named
    one if it has anything; the nearest that has anything. A station without data in a window plays no part in it.
    """

    def __init__(self, view: View, named: Array, up: Array) -> None:
        stations = view.stations
        self._none = len(stations.names)
        self._up = up
        self._places = up_vectors(stations.latitude, stations.longitude)
        self._located = ~np.isnan(self._places[:, 0])
        self._reach = 2 * np.sin(min(view.max_station_km / EARTH_KM, np.pi) / 2)
        self._named = np.where(named < 0, self._none, named).astype(np.int32)
        self._first = self._named.copy()
        unnamed = np.flatnonzero(named < 0)
        self._first[unnamed] = self._nearest(self._located, unnamed)

    def choose(self, share: Array, row: Array) -> Array:
        """Stations as (window, plant), given each station's coverage and each plant's register row by window."""
        chosen = self._first[row]
        lacking = np.take_along_axis(share, chosen, axis=1) < WELL_COVERED
        if not self._located.any():
            return np.asarray(chosen)
        for w in np.flatnonzero(lacking.any(axis=1) & (share > 0).any(axis=1)):
            rows = row[w, lacking[w]]
            found = self._nearest(self._located & (share[w, :-1] >= WELL_COVERED), rows)
            found = np.where((found == self._none) & (share[w, self._named[rows]] > 0), self._named[rows], found)
            left = found == self._none
            found[left] = self._nearest(self._located & (share[w, :-1] > 0), rows[left])
            chosen[w, lacking[w]] = found
        return np.asarray(chosen)

    def _nearest(self, eligible: Array, rows: Array) -> Array:
        if not len(rows) or not eligible.any():
            return np.full(len(rows), self._none)
        from scipy.spatial import KDTree

        candidates = np.flatnonzero(eligible)
        tree = KDTree(self._places[candidates], balanced_tree=False, compact_nodes=False)
        _, position = tree.query(self._up[rows], distance_upper_bound=self._reach + 1e-12)
        return np.asarray(np.append(candidates, self._none)[position])
