"""What an operator would use instead: boosted trees, and a physical chain. Both work on the table of ``samples``."""

import lightgbm
import numpy as np
import pandas as pd
import pvlib
from samples import CLOUD_LAGS, DERIVED, SITE, SUN, WEATHER, YIELDS

USUAL_FEATURES = [*SUN, *WEATHER, *CLOUD_LAGS, *YIELDS, "day_of_year", "plant"]
ALL_FEATURES = USUAL_FEATURES + DERIVED
REFIT_DAYS = 30


def fit_trees(table: pd.DataFrame, features: list[str] = USUAL_FEATURES, threads: int = 1) -> lightgbm.Booster:
    """One model for all plants, with LightGBM's defaults: 100 trees of 31 leaves."""
    known = table[table["output"] <= 1.2]
    options = {"objective": "l2", "verbose": -1, "num_threads": threads, "deterministic": True, "force_row_wise": True}
    return lightgbm.train(options, lightgbm.Dataset(known[features], known["output"]), 100)


def predict_trees(model: lightgbm.Booster, table: pd.DataFrame, threads: int = 1) -> np.ndarray:
    return np.clip(model.predict(table[model.feature_name()], num_threads=threads), 0, 1)


def trees(table: pd.DataFrame, features: list[str] = USUAL_FEATURES, threads: int = 1) -> np.ndarray:
    """Per-unit forecasts, refitted every 30 days on all days that were complete at the time of issue."""
    forecast, day = np.full(len(table), np.nan), table["day"].to_numpy()
    for first in range(REFIT_DAYS - 1, day.max() + 1, REFIT_DAYS):
        due = (day >= first) & (day < first + REFIT_DAYS)
        if due.any():
            forecast[due] = predict_trees(fit_trees(table[day < first - 1], features, threads), table[due], threads)
    return forecast


def physical_chain(table: pd.DataFrame, step: str = "1h") -> np.ndarray:
    """Per-unit forecasts from the register and the weather alone. It uses ``ghi`` where there is any."""
    forecast = np.empty(len(table))
    for rows in table.groupby("plant", observed=True).indices.values():
        own = table.iloc[rows].set_index(pd.DatetimeIndex(table["time"].iloc[rows]) + pd.Timedelta(step) / 2)
        latitude, longitude, tilt, azimuth = own[SITE].iloc[0]
        place = pvlib.location.Location(latitude, longitude, altitude=0)
        sun = place.get_solarposition(own.index, method="ephemeris")
        # Linear in cloud cover, with 35 % left under full overcast.
        ghi = (1000 * own["ghi"]).fillna(
            place.get_clearsky(own.index, solar_position=sun)["ghi"] * (1 - 0.65 * own["cloud"])
        )
        parts = pvlib.irradiance.erbs(ghi, sun["zenith"], own.index)
        angles, outside = (sun["apparent_zenith"], sun["azimuth"]), pvlib.irradiance.get_extra_radiation(own.index)
        light = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, *angles, parts["dni"], ghi, parts["dhi"], outside, model="haydavies"
        )["poa_global"]
        cell = pvlib.temperature.faiman(light, own["temperature"])
        direct = pvlib.pvsystem.pvwatts_dc(light, cell, 1 - pvlib.pvsystem.pvwatts_losses() / 100, -0.004)
        forecast[rows] = pvlib.inverter.pvwatts(direct, 1.0).fillna(0)
    return forecast
