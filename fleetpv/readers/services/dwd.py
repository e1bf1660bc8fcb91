"""Hourly observations of the Deutscher Wetterdienst: a zip for each station and quantity, or its product file."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import polars as pl

from fleetpv.readers.services import fields
from fleetpv.readers.services.parts import Part, parts_of
from fleetpv.readers.services.request import ServiceRequest
from fleetpv.readers.table import Table
from fleetpv.timeline import YEARS

_MISSING = -999
#: -1 and 9 both stand for a sky hidden by fog or the like.
_OKTAS = {float(okta): okta / 8 for okta in range(9)} | {-1.0: 1.0, 9.0: 1.0}


def recognises(part: Part) -> bool:
    return bool(re.match(rb"\s*STATIONS_ID; *MESS_DATUM *;", part.head))


def is_metadata(name: str) -> bool:
    """The files that come with every product."""
    return PurePath(name).name.startswith("Metadaten_")


def read(part: Part, request: ServiceRequest) -> Iterator[Table]:
    table = fields.delimited(part.lines().filter(pl.col("line") != "\x1a"), ";", part.name)
    table = Table(table.frame.with_columns(stamp=pl.col("MESS_DATUM") + "00"), part.name, "line")
    columns = [fields.stamps(table, "stamp", "%Y%m%d%H%M"), table.frame["STATIONS_ID"].alias("station")]
    if "V_N" in table.frame.columns:
        oktas = fields.numbers(table, "V_N").replace(_MISSING, None)
        table.refuse(~oktas.is_in(list(_OKTAS)), lambda row: f"V_N is {row['V_N']}, which is no number of oktas.")
        columns.append(oktas.replace_strict(_OKTAS, default=None).alias("cloud_cover"))
    if "TT_TU" in table.frame.columns:
        columns.append(fields.numbers(table, "TT_TU").replace(_MISSING, None).alias("temperature"))
    rows = table.frame.with_columns(columns).filter(pl.col("time").dt.year() >= YEARS[0])  # some series begin in 1893
    yield Table(rows.join(_places(part), on="station", how="left", maintain_order="left"), part.name, "line")


def _places(product: Part) -> pl.DataFrame:
    """Where each station last stood, from the geography files in the same zip."""
    places = [pl.DataFrame(schema={"station": pl.String, "latitude": pl.Float64, "longitude": pl.Float64})]
    for part in parts_of(product.path):
        if re.search(r"Metadaten_Geographie[^/]*\.txt$", part.name):
            table = fields.delimited(part.lines(), ";", part.name)
            north, east = (fields.numbers(table, name) for name in ("Geogr.Breite", "Geogr.Laenge"))
            history = table.frame.with_columns(station="Stations_id", latitude=north, longitude=east)
            places.append(history.sort("von_datum").select(places[0].columns))
    return pl.concat(places).unique("station", keep="last")
