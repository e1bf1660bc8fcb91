"""Taking a weather file through a store, as a user would."""

from uuid import uuid4

import pandas as pd

import fleetpv


def loaded(folder, source, forecast=False, sites=((45.0, 9.0),), named=None, **options):
    """What a new store with plants at some sites holds after ingesting the source."""
    plants = pd.DataFrame(list(sites), columns=["latitude", "longitude"])
    plants = plants.assign(plant=plants.index.astype(str), capacity_kw=5.0, station=named)
    store, kind = folder / uuid4().hex, "weather-forecast" if forecast else "weather"
    files = {kind.replace("-", "_"): source, "plants": plants if sites else None}
    fleetpv.ingest(store, **files, timezone="Asia/Seoul", options=options)
    return fleetpv.export(store, kind).sort_values(["station", "time"], kind="stable").reset_index(drop=True)


def rows(table):
    """Station, UTC time, cloud cover and temperature, rounded, with None for a gap."""
    numbers = table[["cloud_cover", "temperature"]].astype(float).round({"cloud_cover": 4, "temperature": 2})
    numbers = numbers.astype(object).where(numbers.notna(), None)
    return list(zip(table["station"], table["time"].dt.strftime("%Y-%m-%d %H:%M"), *numbers.T.to_numpy(), strict=True))
