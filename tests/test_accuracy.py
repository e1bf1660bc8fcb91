"""The default model on the real sets. The limits stand just above the figures of docs/accuracy.md."""

import runpy
from pathlib import Path

import pytest
from helpers import backtested, reference_score

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.mark.parametrize(
    ("name", "weather", "plants", "total"),
    [
        ("kospo_fleet", "observed", 9.45, 4.3),
        ("korea_regions", "observed", 5.45, 4.95),
        ("dacon_ewp", "observed", 7.65, 6.35),
        ("dacon_ewp", "as-issued", 10.6, 9.0),
        ("gefcom2014", "latest", 10.9, 9.15),
    ],
)
def test_day_ahead(shared, real_store, name, weather, plants, total):
    score = reference_score(shared, name, weather, backtested(real_store(name), weather=weather, quantiles="10,90"))
    assert score["missing"] == 0
    assert score["rmse"] <= plants
    assert score["total_rmse"] <= total
    assert 77 <= score["coverage"] <= 85


def test_gefcom_by_the_contests_rules(shared, real_store, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    pytest.importorskip("lightgbm")
    benchmark = runpy.run_path(str(BENCHMARKS / "accuracy.py"))
    *months, (_, _, mean) = benchmark["contest"](benchmark["Bench"](real_store("gefcom2014").parent, []))
    assert len(months) == 12
    assert float(mean) <= 0.0130
