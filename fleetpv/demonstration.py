"""``demo``: the whole job on a simulated fleet."""

import tempfile
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from fleetpv.errors import InputError
from fleetpv.operations.backtesting import BacktestResult, backtest
from fleetpv.operations.intake.ingestion import IngestResult, ingest
from fleetpv.operations.progress import Progress, silent
from fleetpv.operations.review.overview import Overview
from fleetpv.operations.running import RunResult, run
from fleetpv.reporting.page import write_store_page
from fleetpv.simulation.fleet import simulate
from fleetpv.store.access import Location

DAYS = 60
_ZONE = "Europe/Rome"


@dataclass(frozen=True)
class DemoResult:
    """Where the demo left its files, and what each command gave."""

    directory: Path
    ingest: IngestResult
    run: RunResult
    backtest: BacktestResult
    report: Path


def demo(directory: Location | None = None, *, plants: int = 2000, progress: Progress = silent) -> DemoResult:
    """Simulate a fleet up to today, and take its files through ``ingest``, ``run``, ``backtest`` and ``report``.

    The files, the store, tomorrow's forecast and the report are left in ``directory``: by default a temporary folder.
    """
    if plants < 1:
        raise InputError(f"--plants: {plants} is not a number of plants.")
    folder = Path(tempfile.mkdtemp(prefix="fleetpv-demo-") if directory is None else directory)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder, and the demo replaces nothing. Name a new one.")
    folder.mkdir(parents=True, exist_ok=True)
    today = datetime.now(ZoneInfo(_ZONE)).date()
    progress("Simulating", 0.0)
    fleet = simulate(plants, DAYS, start=today - timedelta(days=DAYS), timezone=_ZONE)
    files = fleet.write(folder)
    progress("Simulating", 1.0)
    store = folder / "store"
    ingested = ingest(
        store,
        plants=files["plants"],
        power=files["power"],
        weather=files["weather"],
        weather_forecast=files["weather_forecast"],
        progress=progress,
    )
    issued = run(
        store, at=f"{today}T06:00", out=folder / "forecast.csv", areas_out=folder / "areas.csv", progress=progress
    )
    start = today - timedelta(days=DAYS // 2)
    scored = backtest(store, model=["adaptive", "n6"], start=start, quantiles=(10, 50, 90), progress=progress)
    page = write_store_page(Overview(store, progress=progress), folder / "report.html", simulated=True)
    return DemoResult(folder, ingested, issued, scored, page)
