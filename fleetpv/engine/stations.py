"""Which station's weather a plant uses in each window."""

import numpy as np

from fleetpv.engine.sun import up_vectors
from fleetpv.engine.views import View
from fleetpv.timeline import Array

EARTH_KM = 6371.0


class StationChooser:
    """Chooses for the register rows whose ``named`` stations and ``up`` vectors are given.

    The best grade of coverage on offer wins: from the named station if it has that grade, else from the nearest
    within reach. A station without data in a window plays no part in it, so later deliveries change no choice.
    """

    def __init__(self, view: View, named: Array, up: Array) -> None:
        stations = view.stations
        self._names, self._none = stations.names, len(stations.names)
        self._up = up
        self._places = up_vectors(stations.latitude, stations.longitude)
        self._located = ~np.isnan(self._places[:, 0])
        self._reach = 2 * np.sin(min(view.max_station_km / EARTH_KM, np.pi) / 2)
        self._named = np.where(named < 0, self._none, named).astype(np.int32)
        self._first = self._named.copy()
        unnamed = np.flatnonzero(named < 0)
        self._first[unnamed] = self._nearest(self._located, unnamed)
        self._known: dict[bytes, Array] = {}

    def choose(self, grade: Array, row: Array) -> Array:
        """Stations as (window, plant), given each station's grade and each plant's register row by window."""
        chosen = self._first[row]
        if self._located.any():
            best = np.maximum(grade.max(axis=1, keepdims=True), 1)
            for w in np.flatnonzero((grade[:, np.unique(self._first)] < best).any(axis=1)):
                key = grade[w].tobytes()  # most windows are alike
                if key not in self._known:
                    self._known[key] = self._best(grade[w])
                chosen[w] = self._known[key][row[w]]
        return np.asarray(chosen)

    def _best(self, grade: Array) -> Array:
        """A station for every register row."""
        found, rows = self._named.copy(), np.arange(len(self._named))
        for level in np.unique(grade[grade > 0])[::-1]:
            served = grade[self._first[rows]] >= level
            found[rows[served]] = self._first[rows[served]]
            rows = rows[~served]
            nearest = self._nearest(self._located & (grade[:-1] >= level), rows)
            served = nearest != self._none
            found[rows[served]] = nearest[served]
            rows = rows[~served]
        return found

    def _nearest(self, eligible: Array, rows: Array) -> Array:
        """To the metre. Of stations equally far the first by name is taken, whichever reached the store first."""
        found = np.full(len(rows), self._none)
        if not len(rows) or not eligible.any():
            return found
        from scipy.spatial import KDTree

        candidates = np.append(np.flatnonzero(eligible), self._none)
        tree = KDTree(self._places[candidates[:-1]], balanced_tree=False, compact_nodes=False)
        unsettled, count = np.arange(len(rows)), 2
        while len(unsettled):
            chord, position = tree.query(self._up[rows[unsettled]], count, distance_upper_bound=self._reach + 1e-12)
            metres, near = np.rint(chord * EARTH_KM * 1000), candidates[position]
            tied = (metres == metres[:, :1]) & (near != self._none)
            found[unsettled] = near[:, 0]
            if (shared := tied[:, 1]).any():
                found[unsettled[shared]] = self._first_by_name(np.where(tied, near, near[:, :1])[shared])
            unsettled, count = unsettled[tied[:, -1]], 2 * count
        return found

    def _first_by_name(self, stations: Array) -> Array:
        """One from each row."""
        in_order = np.array(sorted(np.unique(stations), key=self._names.__getitem__))
        rank = np.empty(self._none, np.int64)
        rank[in_order] = np.arange(len(in_order))
        return np.asarray(in_order[rank[stations].min(axis=1)])
