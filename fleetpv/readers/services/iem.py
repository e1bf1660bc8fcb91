"""Airport reports as the Iowa Environmental Mesonet's CSV."""

import re
from collections.abc import Iterator

import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers.clocks import check_file_zone, localised, refuse_skipped
from fleetpv.readers.services import fields, metar
from fleetpv.readers.services.parts import Part
from fleetpv.readers.services.request import ServiceRequest
from fleetpv.readers.table import Table

_HEADER = re.compile(rb"(#.*\n)*station[,\t]valid[,\t](.*[,\t])?(tmp[fc]|skyc1|metar)\b")
_ZONE = re.compile(rb"(?im)^#DEBUG:\s*Time ?Zone\W+([\w/+-]+)")


def recognises(part: Part) -> bool:
    return bool(_HEADER.match(part.head))


def read(part: Part, request: ServiceRequest) -> Iterator[Table]:
    lines = part.lines().filter(~pl.col("line").str.starts_with("#"))
    table = fields.delimited(lines, "\t" if "\t" in lines["line"][0] else ",", part.name)
    given, stated = table.frame.columns, _ZONE.search(part.head)
    zone = request.zone or (check_file_zone(stated[1].decode()) if stated else "UTC")
    report = pl.col("metar")
    # CAVOK leaves the layers blank like a failed sensor, and only the report's own text tells the two apart.
    layers = [pl.col(name).replace_strict(fields.SKY, default=None) for name in given if name.startswith("skyc")]
    temperatures = [
        fields.in_plain_units(fields.numbers(table, name), "temperature", name[-1], part.name).alias(name)
        for name in ("tmpc", "tmpf")
        if name in given
    ]
    rows = table.frame if "metar" in given else table.frame.with_columns(metar=pl.lit(None, pl.String))
    rows = rows.with_columns(
        time=_utc(table, zone),
        cloud_cover=pl.coalesce(pl.max_horizontal(*layers, pl.lit(None, pl.Float64)), metar.cloud_cover(report)),
        temperature=pl.coalesce(*temperatures, metar.temperature(report)),
        **{name: fields.numbers(table, name[:3]) for name in ("latitude", "longitude") if name[:3] in given},
    )
    own_time = report.str.extract(r"\b(\d{6})Z\b")
    if (rows.select((own_time != pl.col("time").dt.strftime("%d%H%M")).mean()).item() or 0) > 0.5:
        raise InputError(
            f"{part.name}: the column valid disagrees with the times in the reports, so it is on another clock. "
            "Give the zone that was chosen for the download with --file-timezone."
        )
    yield Table(metar.latest_versions(rows, report), part.name, "line", (f"stamps in {zone}",))


def _utc(table: Table, zone: str) -> pl.Series:
    wall = fields.stamps(table, "valid", "%Y-%m-%d %H:%M").dt.epoch("s")
    time = localised(wall, zone, [table.frame["station"]])
    refuse_skipped(table, wall, time.is_null(), zone)
    return fields.from_seconds(time)
