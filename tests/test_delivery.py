"""Results depend on the data, and not on when or how it came, nor on which runs were made on the way."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from store_helpers import CHEAP, assert_same, delivery, exported, leftovers, morning, nights

import fleetpv
from fleetpv.operations import catching_up
from fleetpv.store.access import open_store

RESULTS = ("forecast", "areas", "parameters")


def in_one_pass(path, tables, day, model=CHEAP):
    fleetpv.ingest(path, **tables)
    fleetpv.run(path, at=morning(day), model=model)
    return path


def changed_register(plants, random):
    """One plant grows, one moves to a new area and one closes."""
    grown, moved, closed = (plants.iloc[[row]] for row in random.choice(len(plants), 3, replace=False))
    dates = [morning(int(day)) for day in random.integers(5, 30, 3)]
    changes = [
        grown.assign(capacity_kw=grown["capacity_kw"] * 1.5, valid_from=dates[0]),
        moved.assign(area="elsewhere/new", valid_from=dates[1]),
        closed.assign(valid_to=dates[2]),
    ]
    return plants, changes, pd.concat([plants.drop(closed.index), *changes])


def in_pieces(kind, table, random):
    """Each piece is a list of deliveries: some values come wrong at first, and some come twice."""
    who, value = ("plant", "power_kw") if kind == "power" else ("station", "cloud_cover")
    week = (table["time"] - table["time"].min()).dt.days // random.integers(14, 25)
    half = table[who].isin(random.choice(table[who].unique(), table[who].nunique() // 2, replace=False))
    for _, piece in table.groupby([week, half]):
        right = {kind: piece.sample(frac=1, random_state=random)}
        some = piece.sample(3, random_state=random)
        yield [[right], [right, right], [{kind: piece.assign(**{value: piece[value] * 0.7})}, right]][
            random.integers(3)
        ] + [{kind: some.assign(**{value: 0.0})}, {kind: some}] * int(random.random() < 0.3)


@pytest.mark.parametrize("seed", range(2))
def test_any_delivery_gives_the_result_of_an_orderly_one(fleet, tmp_path, seed):
    random, path = np.random.default_rng(seed), tmp_path / "disorderly"
    tables = delivery(fleet, None, 35)
    plants, changes, final = changed_register(tables.pop("plants"), random)
    unmetered = plants.head(1).assign(plant="late", area="elsewhere/other")
    pieces = [piece for kind, table in tables.items() for piece in in_pieces(kind, table, random)]
    pieces += [[{"plants": rows}] for rows in (*changes, unmetered)]

    fleetpv.ingest(path, plants=plants, step="1h")
    fleetpv.ingest(path, weather_forecast=tables["weather_forecast"].assign(cloud_cover=0.5))
    while pieces:
        fleetpv.ingest(path, **pieces[random.integers(len(pieces))].pop(0))
        pieces = [piece for piece in pieces if piece]
        if len(pieces) < 3 or random.random() < 0.15:
            fleetpv.run(path, at=morning(int(random.integers(25, 36))))
        if random.random() < 0.1:
            fleetpv.prune(path)
    fleetpv.run(path, at=morning(35))

    orderly = in_one_pass(tmp_path / "orderly", tables | {"plants": pd.concat([final, unmetered])}, 35, "adaptive")
    found, expected = (exported(each, *RESULTS, "power", "weather", "weather-forecast") for each in (path, orderly))
    for each in (found, expected):  # a plant has no recorded history from before it was registered
        each["parameters"] = each["parameters"].query("plant != 'late'").reset_index(drop=True)
    assert_same(found, expected)
    assert not leftovers(path)


def test_a_plant_registered_late_changes_nothing_that_was_learned(fleet, store, tmp_path):
    new = fleet.plants.head(2).assign(plant=["A", "Z"], area=[fleet.plants["area"][0], "elsewhere"], capacity_kw=5e3)
    fleetpv.run(store, at=morning(30))
    fleetpv.ingest(store, plants=new)
    fleetpv.run(store, at=morning(30))
    orderly = in_one_pass(tmp_path / "all", vars(fleet) | {"plants": pd.concat([fleet.plants, new])}, 30, "adaptive")
    assert_same(exported(store, "forecast", "areas"), exported(orderly, "forecast", "areas"))


def test_readings_that_are_always_late_cost_only_their_lateness(fleet, tmp_path):
    results = nights(tmp_path / "late", fleet, range(26, 35), late=3)
    assert [result.days_learned for result in results[1:]] == [4] * 8
    assert len(list((tmp_path / "late/state").glob("*/"))) <= 6
    orderly = in_one_pass(tmp_path / "orderly", delivery(fleet, None, 34, late=3), 34)
    assert_same(exported(tmp_path / "late", *RESULTS), exported(orderly, *RESULTS))


@pytest.mark.parametrize(("late", "most"), [(1, 8), (6, 13), (20, 76), (55, 111)])
def test_the_grid_bounds_the_replay_when_some_meters_are_always_late(late, most):
    kept, replays = set(), []
    for day in range(1000, 1400):
        start = max((each for each in kept if each <= day - 1 - late), default=0)
        kept = {each for each in catching_up.days_to_keep(day) if each > start or each in kept}
        replays.append(day - start)
    assert max(replays[1:]) <= most + 1


def test_missed_nights_and_a_gap_in_the_readings_catch_up(fleet, tmp_path):
    path = tmp_path / "missed"
    nights(path, fleet, [10])
    fleetpv.ingest(path, weather_forecast=delivery(fleet, 10, 20)["weather_forecast"])
    fleetpv.run(path, at=morning(20), model=CHEAP)
    nights(path, fleet, [33], since=22)
    given = {kind: fleetpv.export(path, kind) for kind in ("plants", "power", "weather")}
    orderly = in_one_pass(tmp_path / "all", given | {"weather_forecast": fleetpv.export(path, "weather-forecast")}, 33)
    assert_same(exported(path, *RESULTS), exported(orderly, *RESULTS))


@pytest.mark.parametrize("day", [-400, 3, 24, 900])
def test_a_run_in_the_past_or_far_future_spoils_nothing(fleet, tmp_path, monkeypatch, day):
    monkeypatch.setattr(catching_up, "time", SimpleNamespace(time=morning(30).timestamp))
    path = tmp_path / "store"
    nights(path, fleet, [30])
    before = open_store(path).manifest
    fleetpv.run(path, at=morning(day), model=CHEAP)
    after = open_store(path).manifest
    assert set(before.checkpoints) <= set(after.checkpoints)
    assert after.checkpoints[-1] == before.checkpoints[-1]
    assert after.history == before.history
    assert nights(path, fleet, [31], since=30)[0].days_learned == 1
    assert not leftovers(path)
