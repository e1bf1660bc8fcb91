"""The figures of docs/areas.md: how errors fall as plants are summed, the bands' coverage, and missing meters.

FLEETPV_DATA=folder python benchmarks/aggregation.py
"""

import os
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import fleetpv

DRAWS = 200


def scored(store: Path, truth: pd.DataFrame) -> pd.DataFrame:
    """The set's fixed list of samples, with the day-ahead forecasts from observed weather."""
    out = store.with_suffix(".parquet")
    fleetpv.backtest(store, weather="observed", quantiles=(10, 90), out=out)
    return truth.merge(pd.read_parquet(out).drop(columns="capacity_kw"), on=["time", "plant"], validate="1:1")


def rmse_of_sums(rows: pd.DataFrame, members: np.ndarray) -> np.ndarray:
    """For each column of ``members`` (plant, group), the RMSE of the group's sum in percent of its capacity."""
    wide = rows.assign(error=rows["power_kw"] - rows["measured_kw"]).pivot(index="time", columns="plant")
    error, capacity = (wide[name].fillna(0).to_numpy(float) @ members for name in ("error", "capacity_kw"))
    return 100 * np.sqrt(np.nanmean((error / np.where(capacity > 0, capacity, np.nan)) ** 2, axis=0))


def main(data: Path, folder: Path) -> None:
    truth = pd.read_parquet(data / "scored.observed.parquet").astype({"plant": str})
    truth["time"] = pd.to_datetime(truth["time"], utc=True).dt.as_unit("us")
    inputs = {"plants": data / "plants.csv", "weather": data / "weather.csv.gz"}
    fleetpv.ingest(folder / "all", power=data / "power.csv.gz", **inputs)
    rows, names = scored(folder / "all", truth), pd.read_csv(inputs["plants"])["plant"]
    rng, everyone = np.random.default_rng(0), np.ones((len(names), 1))

    print("| Plants summed | Mean RMSE, % | 10th to 90th percentile |\n|---:|---:|---:|")
    for count in (1, 2, 3, 5, 10, 20, 30, 40):
        errors = rmse_of_sums(rows, np.column_stack([rng.permutation(len(names)) < count for _ in range(DRAWS)]))
        low, high = np.percentile(errors, [10, 90])
        print(f"| {count} | {errors.mean():.2f} | {low:.2f} to {high:.2f} |")

    areas = fleetpv.backtest(folder / "all", weather="observed", quantiles=(10, 90)).by_area.xs("adaptive")
    print(f"\n{areas[['rmse_np_pct', 'coverage_pct']].round(2)}")
    print(f"Mean coverage of the six areas: {areas['coverage_pct'].drop('total').mean():.1f}\n")

    power, whole = fleetpv.export(folder / "all", "power"), rmse_of_sums(rows, everyone)[0]
    orders = {"in the register": names, "by name": names.sort_values()}
    for (label, order), first in product(orders.items(), (0, 1)):
        store = folder / f"half {label} {first}"
        fleetpv.ingest(store, power=power[power["plant"].isin(order[first::2])], **inputs)
        half = scored(store, truth)
        total, borrowed = rmse_of_sums(half, everyone)[0], half[half["basis"] == "neighbours"]
        inside = 100 * borrowed["measured_kw"].between(borrowed["p10"], borrowed["p90"]).mean()
        estimate = fleetpv.export(store, "actuals").query("area == 'total'").set_index("time")["estimate_kw"]
        true = (
            rows.groupby("time").agg({"measured_kw": "sum", "capacity_kw": "sum", "plant": "size"}).query("plant == 40")
        )
        miss = 100 * np.sqrt((((estimate - true["measured_kw"]) / true["capacity_kw"]) ** 2).mean())
        print(
            f"Meters on plants {first + 1}, {first + 3}, ... {label}: the total's RMSE is {total:.2f}, "
            f"{total / whole:.3f} times {whole:.2f}\n"
            f"  unmetered plants' bands cover {inside:.1f} %; the estimate of the total errs by {miss:.2f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(os.environ["FLEETPV_DATA"], "data", "kospo_fleet"), Path(temporary))
