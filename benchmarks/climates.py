"""Fleets for the climates and mountings that the real sets lack.

Weather is that of the typical years which NREL publishes and pvlib ships. Power comes from pvlib's physics, which
shares nothing with fleetpv's models. No real meter is involved, so errors are lower than in the field.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib


class Site(NamedTuple):
    file: str
    latitude: float
    longitude: float
    timezone: str


SITES = {
    "miami": Site("12839.tm2", 25.8, -80.27, "Etc/GMT+5"),
    "greensboro": Site("723170TYA.CSV", 36.1, -79.95, "Etc/GMT+5"),
    "sand_point": Site("703165TY.csv", 55.32, -160.52, "Etc/GMT+9"),
    # These two are the skies of Miami and Sand Point, moved. The Arctic is also 7 K colder, and snow lies on panels.
    "equator": Site("12839.tm2", -2.0, -80.27, "Etc/GMT+5"),
    "arctic": Site("703165TY.csv", 69.0, -160.52, "Etc/GMT+9"),
}
CAPACITY_KW = 100.0
#: The faces of each plant as (tilt, azimuth from the equator's side). Only ``registered`` tells the register.
MOUNTINGS = {
    "registered": [(35, -40)],
    "plain": [(30, 0)],
    "flat": [(5, 0)],
    "west": [(35, 80)],
    "east_west": [(30, -90), (30, 90)],
    "wall": [(90, 0)],
    "tracker": [],
    "clipped": [(30, 0)],
}


def typical_year(name: str) -> dict[str, pd.DataFrame]:
    """The ``plants``, ``power`` and ``weather`` of a site, as ``fleetpv.ingest`` takes them. Weather has ``ghi``."""
    site = SITES[name]
    sky = _sky(site, snowy=name == "arctic")
    equator = 180 if site.latitude > 0 else 0
    plants = pd.DataFrame({"plant": list(MOUNTINGS), "capacity_kw": CAPACITY_KW, "station": name})
    plants = plants.assign(latitude=site.latitude, longitude=site.longitude, timezone=site.timezone)
    tilt, turn = MOUNTINGS["registered"][0]
    plants.loc[0, ["tilt", "azimuth"]] = tilt, (equator + turn) % 360
    output = {}
    for plant, faces in MOUNTINGS.items():
        planes = [(tilt, (equator + turn) % 360) for tilt, turn in faces] or [_tracked(sky)]
        share = np.mean([_output(sky, *plane) for plane in planes], axis=0)
        output[plant] = CAPACITY_KW * np.minimum(share, 0.6 if plant == "clipped" else 1.0)
    power = pd.DataFrame(output, (sky.index - pd.Timedelta("30min")).rename("time"))
    weather = sky[["cloud_cover", "temperature", "ghi"]].assign(time=sky.index + pd.Timedelta("30min"), station=name)
    return {
        "plants": plants,
        "power": power.melt(var_name="plant", value_name="power_kw", ignore_index=False).reset_index(),
        "weather": weather.reset_index(drop=True),
    }


def _read(site: Site) -> tuple[pd.DataFrame, float]:
    path = Path(pvlib.__file__).parent / "data" / site.file
    if path.suffix == ".tm2":
        table, about = pvlib.iotools.read_tmy2(path)
        columns = table["TotCld"] / 10, table["OpqCld"] / 10, table["DryBulb"] / 10, table["RHum"], table["GHI"]
    else:
        table, about = pvlib.iotools.read_tmy3(path)
        clouds = table["TotCld (tenths)"] / 10, table["OpqCld (tenths)"] / 10
        columns = *clouds, table["temp_air"], table["relative_humidity"], table["ghi"]
    middles = pd.date_range("2023-01-01 00:30", periods=len(table), freq="h", tz=site.timezone)
    names = ["cloud_cover", "opaque", "temperature", "humidity", "ghi"]
    return pd.DataFrame(np.column_stack(columns), middles, names), about["latitude"]


def _sky(site: Site, snowy: bool) -> pd.DataFrame:
    sky, home = _read(site)
    sun = pvlib.solarposition.get_solarposition(sky.index, site.latitude, site.longitude)
    if abs(home - site.latitude) > 1:
        there = pvlib.solarposition.get_solarposition(sky.index, home, site.longitude)
        clear_there, clear = (pvlib.clearsky.haurwitz(each["apparent_zenith"])["ghi"] for each in (there, sun))
        sky["ghi"] = clear * (sky["ghi"] / clear_there).where(clear_there > 80, 1 - 0.7 * sky["opaque"] ** 3)
    sky["temperature"] -= 7 * snowy
    falling = snowy & (sky["opaque"].rolling(3).min() == 1) & (sky["humidity"] > 88) & (sky["temperature"] < 0)
    parts = pvlib.irradiance.erbs(sky["ghi"], sun["zenith"], sky.index)
    return sky.assign(
        zenith=sun["apparent_zenith"], azimuth=sun["azimuth"], dni=parts["dni"], dhi=parts["dhi"], snow_cm=2.0 * falling
    )


def _tracked(sky: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    angles = pvlib.tracking.singleaxis(sky["zenith"], sky["azimuth"], max_angle=55, gcr=0.35).fillna(0)
    return angles["surface_tilt"], angles["surface_azimuth"]


def _output(sky: pd.DataFrame, tilt: float | pd.Series, azimuth: float | pd.Series) -> pd.Series:
    angles = tilt, azimuth, sky["zenith"], sky["azimuth"]
    outside = pvlib.irradiance.get_extra_radiation(sky.index)
    light = pvlib.irradiance.get_total_irradiance(*angles, sky["dni"], sky["ghi"], sky["dhi"], outside, model="perez")
    light = light.fillna(0)
    entering = light["poa_direct"] * pvlib.iam.physical(pvlib.irradiance.aoi(*angles)) + 0.95 * light["poa_diffuse"]
    cell = pvlib.temperature.faiman(light["poa_global"], sky["temperature"], 2.0)
    covered = pvlib.snow.coverage_nrel(sky["snow_cm"], light["poa_global"], sky["temperature"], tilt)
    return pvlib.pvsystem.pvwatts_dc(entering, cell, 0.88, -0.004).clip(lower=0) * (1 - covered.fillna(0))
