"""The paper's tables, as Markdown to read and CSV to work with."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fleetpv.models.physical import RANGES
from paper.experiment import Experiment
from paper.simulation import SETUPS, TRUTH, Study

MEASURES = ["rmse_kw", "mape_pct", "mbe_kw", "r2", "nrmse", "rmse_np_pct", "mape_np_pct"]


class Table(NamedTuple):
    name: str
    title: str
    rows: pd.DataFrame


def simulation_tables(study: Study) -> Iterator[Table]:
    noise = pd.DataFrame(SETUPS).rename_axis("sid")
    rmse = study.scores["rmse_kw"].unstack(sort=False)
    yield Table("simulation_rmse", "Simulation: three sigma of each noise, and day-ahead RMSE in kW", noise.join(rmse))
    yield Table("simulation_scores", "Simulation: all measures, as means over the draws", study.scores[MEASURES])
    last = pd.DataFrame({sid: path.iloc[-1] for sid, path in study.paths.items()}).T.rename_axis("sid")
    errors = 100 * (last / pd.Series(TRUTH) - 1)
    yield Table("simulation_parameters", "Simulation: N5's last estimates, in percent off the truth", errors)


def experiment_tables(experiment: Experiment) -> Iterator[Table]:
    for horizon, scores in experiment.scores.groupby("horizon"):
        by_model = scores[MEASURES].groupby("model", sort=False)
        yield Table(f"{horizon}_scores", f"Experiment, {horizon}: means over the starts", by_model.mean())
        variance = by_model.var().dropna(how="all")
        yield Table(f"{horizon}_variance", f"Experiment, {horizon}: variances over the networks' starts", variance)

    last_weeks = experiment.last_weeks[MEASURES].groupby(["parameters", "horizon", "model"], sort=False).mean()
    online, frozen = (last_weeks.xs(kind) for kind in ("online", "frozen"))
    change = (100 * (frozen / online - 1)).add_prefix("change_pct_")
    both = change.assign(online_rmse_kw=online["rmse_kw"], frozen_rmse_kw=frozen["rmse_kw"])
    yield Table(
        "frozen",
        "The last two weeks: frozen parameters against online ones",
        both.sort_index(level=0, sort_remaining=False),
    )

    seconds = experiment.cpu_seconds.groupby("model", sort=False).agg(["mean", "var"])
    yield Table("times", "Process CPU seconds to learn and forecast all plants, with the weather prepared", seconds)

    for name, history in experiment.histories.items():
        last = history.isel(day=-1, drop=True).to_dataframe(["parameter", "plant"]).unstack(sort=False)
        last.columns = [f"{plant} {what}" for what, plant in last.columns]
        ranges = pd.DataFrame(RANGES, ["low", "high"]).T
        yield Table(f"parameters_{name.replace(' ', '_')}", f"Last estimates of {name}", last.join(ranges))


def write_tables(tables: list[Table], preface: str, folder: Path) -> None:
    parts = [f"# The paper, reproduced\n\n{preface}"]
    for name, title, rows in tables:
        rows.to_csv(folder / f"{name}.csv")
        parts.append(f"## {title}\n\n{_markdown(rows.reset_index())}")
    (folder / "tables.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def _markdown(rows: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.4g}"
        return "".join(f"\\{sign}" if sign in "\\|<[*`" else sign for sign in " ".join(str(value).split()))

    lines = [rows.columns, ["---"] * rows.shape[1], *rows.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)
