"""The one table of variables: type, units, valid range and meaning."""

from dataclasses import dataclass
from math import inf
from typing import Literal

Kind = Literal["plants", "power", "weather", "weather-forecast"]


@dataclass(frozen=True)
class Variable:
    """One quantity, as it stands in the plain files, the store and the results."""

    type: Literal["text", "time", "number", "flag"]
    meaning: str
    units: str = ""
    low: float = -inf
    high: float = inf
    standard_name: str = ""

    @property
    def attrs(self) -> dict[str, str]:
        """CF attributes."""
        given = {"long_name": self.meaning, "units": self.units, "standard_name": self.standard_name}
        return {key: value for key, value in given.items() if value}


VARIABLES: dict[str, Variable] = {
    "plant": Variable("text", "name of the plant"),
    "area": Variable("text", "path of the area, such as south/sardinia/cagliari"),
    "station": Variable("text", "name of the weather station or grid cell"),
    "timezone": Variable("text", "IANA time zone"),
    "time": Variable("time", "start of the interval for power, the instant for weather"),
    "issue_time": Variable("time", "when the forecast was issued"),
    "weather_issue_time": Variable("time", "when the newest weather run that was used had been issued"),
    "lead": Variable("number", "time from the issue to the start of the interval", "seconds"),
    "valid_from": Variable("time", "first moment at which the register row holds"),
    "valid_to": Variable("time", "first moment at which the register row no longer holds"),
    "latitude": Variable("number", "latitude", "degrees_north", -90, 90, "latitude"),
    "longitude": Variable("number", "longitude", "degrees_east", -180, 360, "longitude"),
    "capacity_kw": Variable("number", "rated power", "kW", 1e-3, 1e9),
    "ac_limit_kw": Variable("number", "most that the inverter or the connection lets through", "kW", 1e-3, 1e9),
    "tilt": Variable("number", "tilt from the horizontal", "degree", 0, 90),
    "azimuth": Variable("number", "direction that the panels face, clockwise from north", "degree", 0, 360),
    "power_kw": Variable("number", "mean power over the interval that starts at the stamp", "kW", -1e12, 1e12),
    "curtailed": Variable("flag", "output was held back on purpose during the interval"),
    "cloud_cover": Variable("number", "share of the sky under cloud at the stamp", "1", 0, 1, "cloud_area_fraction"),
    "temperature": Variable("number", "air temperature at the stamp", "degC", -90, 60, "air_temperature"),
    "ghi": Variable(
        "number", "mean global horizontal irradiance of the step that ends at the stamp", "W m-2", -50, 1600
    ),
    "metered_share": Variable("number", "share of the capacity that is forecast from its own meter", "1", 0, 1),
    "fallback_share": Variable("number", "share of the capacity that is forecast without weather", "1", 0, 1),
}

WEATHER_VARIABLES = ("cloud_cover", "temperature", "ghi")
TOTAL = "total"
#: A spreadsheet takes text that starts like this for a formula. In CSV an apostrophe in front keeps it text.
FORMULA = r"^('*[=+\-@\t\r])"
UNGUARD = f"^'{FORMULA[1:]}"
#: What a plant's forecast rests on: its own readings, its neighbours', the textbook prior, or no weather at all.
BASES = ("meter", "neighbours", "prior", "climatology")


@dataclass(frozen=True)
class Form:
    """The plain form of one kind of input. ``key`` identifies a row."""

    key: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return self.required + self.optional


_WEATHER = ("time", "station", "cloud_cover", "temperature")
_WEATHER_EXTRAS = ("ghi", "latitude", "longitude")

FORMS: dict[Kind, Form] = {
    "plants": Form(
        ("plant", "valid_from"),
        ("plant", "latitude", "longitude", "capacity_kw"),
        ("area", "station", "timezone", "tilt", "azimuth", "ac_limit_kw", "valid_from", "valid_to"),
    ),
    "power": Form(("plant", "time"), ("time", "plant", "power_kw"), ("curtailed",)),
    "weather": Form(("station", "time"), _WEATHER, _WEATHER_EXTRAS),
    "weather-forecast": Form(("station", "time", "issue_time"), ("issue_time", *_WEATHER), _WEATHER_EXTRAS),
}


def attrs_of(name: str) -> dict[str, str]:
    """CF attributes of a variable; none if the table does not have it."""
    return VARIABLES[name].attrs if name in VARIABLES else {}
