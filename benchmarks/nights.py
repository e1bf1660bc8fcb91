"""A simulated fleet whose data comes a day at a time."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd

import fleetpv

DAYS = 16  # so that plants are past borrowing from their neighbours on the nights that are timed
NIGHTLY = 100  # earlier days come in one delivery, much as `prune` leaves them
_START, _ZONE = pd.Timestamp("2020-05-01"), "Europe/Rome"


class Nightly:
    """A store with an area for every hundred plants, which has run on all but the last ``held_back`` days."""

    def __init__(self, folder: Path, plants: int, stations: int, days: int = DAYS, held_back: int = 3) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        self.folder, self.store = folder, folder / "store"
        self.fleet = fleetpv.simulate(plants, days, start=_START, stations=stations, timezone=_ZONE)
        register = self.fleet.plants
        area = register["area"] + "/" + (register.index // 400).astype(str)
        fleetpv.ingest(self.store, plants=register.assign(area=area))
        if days > NIGHTLY:
            fleetpv.ingest(self.store, **self.deliver(0, days - NIGHTLY))
        for day in range(max(0, days - NIGHTLY), days - held_back):
            fleetpv.ingest(self.store, **self.deliver(day))
            if days > DAYS or day == days - held_back - 1:
                fleetpv.run(self.store, at=self.morning_after(day))

    def morning_after(self, day: int) -> pd.Timestamp:
        return (_START + pd.Timedelta(days=day + 1, hours=6)).tz_localize(_ZONE)

    def deliver(self, day: int, count: int = 1) -> dict[str, Path]:
        """Write some days' readings and observations, and the weather forecast of the morning after each."""
        first, end = ((_START + pd.Timedelta(days=n)).tz_localize(_ZONE) for n in (day, day + count))
        fleet, runs = self.fleet, self.fleet.weather_forecast
        part = replace(
            fleet,
            plants=fleet.plants[:1],
            power=fleet.power.sel(time=slice(first.tz_convert(None), end.tz_convert(None) - pd.Timedelta("1s"))),
            weather=fleet.weather[fleet.weather["time"].between(first, end, inclusive="left")],
            weather_forecast=runs[
                runs["issue_time"].between(first + pd.Timedelta(hours=12), self.morning_after(day + count - 1))
            ],
        )
        return {name: path for name, path in part.write(self.folder).items() if name != "plants"}
