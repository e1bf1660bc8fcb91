"""A store of every format so far opens, whole, and can be continued. tests/stores/make.py wrote them."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest
from store_helpers import morning

import fleetpv
from fleetpv.engine import setup
from fleetpv.store.manifest import FORMAT


@pytest.fixture(params=range(1, FORMAT + 1))
def old(request, tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("stores") / f"format_{request.param}.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def files(folder):
    return {file.stem: file for file in folder.iterdir()}


def assert_has(found, expected, **tolerance):
    """The same rows. Later releases may add columns."""
    keys = [key for key in ("issue_time", "time", "plant", "station", "area") if key in expected]
    found, expected = (table[expected.columns].sort_values(keys).reset_index(drop=True) for table in (found, expected))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, **tolerance or {"check_exact": True})


def test_inputs_and_forecasts_read_back_exactly(old):
    assert fleetpv.verify(old / "store").ok
    for kind, file in (files(old / "given") | files(old / "issued")).items():
        found, expected = fleetpv.export(old / "store", kind.replace("_", "-")), pd.read_parquet(file)
        single = [name for name in expected if found[name].dtype == "float32"]
        assert_has(found, expected.astype(dict.fromkeys(single, "float32")))


@pytest.mark.parametrize("method_changed", [False, True])
def test_it_continues_like_a_store_made_today(old, monkeypatch, method_changed):
    """If this fails after a change to what is learned, METHOD in engine/setup.py has to be raised."""
    monkeypatch.setattr(setup, "METHOD", setup.METHOD + method_changed)
    fleetpv.ingest(old / "new", **files(old / "given"))
    for store in (old / "new", old / "store"):
        fleetpv.ingest(store, **files(old / "next"))
        result = fleetpv.run(store, at=morning(7))
    assert result.days_learned in ((7,) if method_changed else (1, 7))
    fleetpv.prune(old / "store")
    for kind in ("forecast", "areas", "parameters"):  # the checkpoint may come from another kind of processor
        assert_has(fleetpv.export(old / "store", kind), fleetpv.export(old / "new", kind), rtol=1e-4, atol=1e-5)
    assert_has(
        fleetpv.export(old / "store", "forecast", at=morning(6)), pd.read_parquet(old / "issued/forecast.parquet")
    )
