"""Open-Meteo's replies, as JSON or CSV, for one location or many."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers.clocks import fixed_offset
from fleetpv.readers.services import fields
from fleetpv.readers.services.parts import Part
from fleetpv.readers.services.request import ServiceRequest
from fleetpv.readers.table import Table
from fleetpv.timeline import DAY, HOUR

#: The provider's names for the plain variables.
NAMES = {"cloud_cover": "cloud_cover", "temperature_2m": "temperature", "shortwave_radiation": "ghi"}
#: The longest that a global run takes to appear after its nominal start.
PUBLICATION = 6 * HOUR

_KEY = re.compile(r"(cloud_?cover|temperature_2m|shortwave_radiation)(?:_previous_day([0-7]))?")
_WITH_UNIT = re.compile(r"(.*) \((.*)\)")
_JSON = re.compile(rb'\s*[\[{].*?("(generationtime_ms|utc_offset_seconds|hourly_units)"|"error"\s*:\s*true)', re.DOTALL)
_CSV = re.compile(
    rb"(location_id,)?(latitude,longitude,elevation,utc_offset_seconds"
    rb"|time(?=.*,temperature_2m\w* \()(,\w+ \([^,\n]*\))+\r?\n)"
)


@dataclass(frozen=True)
class Location:
    """``series`` has ``time`` and the provider's keys. The coordinates are the grid cell's."""

    series: Table
    units: dict[str, str]
    offset: int
    latitude: float | None = None
    longitude: float | None = None


def recognises(part: Part) -> bool:
    return bool(_JSON.match(part.head) or _CSV.match(part.head))


def read(part: Part, request: ServiceRequest) -> Iterator[Table]:
    is_json, seen = part.head.lstrip().startswith((b"{", b"[")), set()
    for location in from_json(part.text(), part.name) if is_json else _from_csv(part, request):
        if location is None:
            continue
        north = request.latitude if location.latitude is None else location.latitude
        east = request.longitude if location.longitude is None else location.longitude
        station = (part.stem, None, None) if north is None or east is None else fields.cell(north, east)
        if station not in seen:  # places in one cell differ only by their height
            seen.add(station)
            table = reports(location)
            yield replace(table, frame=table.frame.with_columns(**fields.at_station(*station)))


def from_json(text: str, name: str) -> list[Location | None]:
    """In the order of the request, with None for a place that the model does not cover."""
    reply = json.loads(re.sub(r"(?<=[:,\[])\s*-?nan\b", "null", text))
    if isinstance(reply, dict) and reply.get("error"):
        raise InputError(f"{name} holds an error from Open-Meteo, not weather: {reply.get('reason')}")
    if isinstance(reply, dict):
        return [_location(reply, name, "value")]
    return [_location(entry, name, f"location {n}, value") for n, entry in enumerate(reply)]


def _location(entry: dict[str, Any], name: str, unit: str) -> Location | None:
    for block in ("hourly", "minutely_15"):
        if keys := [key for key in entry.get(block, ()) if _KEY.fullmatch(key)]:
            columns = [pl.Series(key, entry[block][key], pl.Float64) for key in keys]
            frame = pl.DataFrame([pl.Series("time", entry[block]["time"]).cast(pl.String), *columns])
            series = Table(frame.with_row_index("row", 1), name, unit)
            place = entry.get("latitude"), entry.get("longitude")
            return Location(series, entry[f"{block}_units"], int(entry["utc_offset_seconds"]), *place)
    return None


def _from_csv(part: Part, request: ServiceRequest) -> Iterator[Location | None]:
    lines = part.lines()
    is_header = lines["line"].str.contains(r"^(location_id,)?(time|latitude),")
    blocks = [fields.delimited(block, ",", part.name) for block in _cut(lines, is_header.cum_sum())]
    places = blocks[0].frame.to_dicts() if "utc_offset_seconds" in blocks[0].frame.columns else []
    by_id = {place.get("location_id", "0"): place for place in places}
    # The current weather and 15-minute values come before the hourly ones, and daily ones have other names.
    for block in [each for each in blocks if any(_KEY.fullmatch(key) for key in _units(each))][-1:]:
        frame = block.frame.rename(lambda header: header.partition(" (")[0])
        ids = frame["location_id"] if "location_id" in frame.columns else pl.repeat("0", len(frame), eager=True)
        for number, rows in zip(ids.unique(maintain_order=True), _cut(frame, ids), strict=True):
            series = Table(rows, part.name, "line")
            if places:
                place = by_id[number]
                north, east = float(place["latitude"]), float(place["longitude"])
                yield Location(series, _units(block), int(place["utc_offset_seconds"]), north, east)
            elif ids.n_unique() > 1:
                raise InputError(f"{part.name} has several locations, but their table is gone. Download it again.")
            else:
                yield Location(series, _units(block), _given_offset(series, request.zone))


def _cut(frame: pl.DataFrame, groups: pl.Series) -> list[pl.DataFrame]:
    return frame.with_columns(group=groups).partition_by("group", include_key=False)


def _units(block: Table) -> dict[str, str]:
    return {match[1]: match[2] for header in block.frame.columns if (match := _WITH_UNIT.fullmatch(header))}


def _is_unixtime(series: Table) -> bool:
    return bool(series.frame["time"].str.contains(r"^\d+$").all())


def _given_offset(series: Table, zone: str | None) -> int:
    if _is_unixtime(series):
        return 0
    if zone is not None and (offset := fixed_offset(zone)) is not None:
        return offset
    raise InputError(
        f"{series.name} has lost the table that gives its UTC offset. All its stamps have the offset that held on the "
        "day of the download. Give that offset with --file-timezone, such as UTC or UTC+02:00."
    )


def reports(location: Location) -> Table:
    """The plain variables, with an ``issue_time`` for those predicted a stated number of days before."""
    series, (time, doubts) = location.series, _utc(location)
    by_lead: dict[int, list[pl.Series]] = {}
    for key in series.frame.columns:
        if match := _KEY.fullmatch(key):
            variable, place = NAMES.get(match[1], "cloud_cover"), f"{series.name}: {key}"
            values = fields.in_plain_units(fields.numbers(series, key), variable, location.units[key], place)
            by_lead.setdefault(int(match[2] or 0), []).append(values)
    frames = []
    for days, columns in by_lead.items():
        issued = pl.col("time") - pl.duration(seconds=days * DAY - PUBLICATION) if days else pl.lit(None)
        frame = pl.DataFrame([series.frame["row"], time, *columns])
        frames.append(frame.with_columns(issue_time=issued.cast(fields.UTC_STAMP)))
    return replace(series, frame=pl.concat(frames, how="diagonal"), doubts=doubts)


def _utc(location: Location) -> tuple[pl.Series, tuple[str, ...]]:
    """The stamps, and any doubt about them."""
    series, offset = location.series, location.offset
    if _is_unixtime(series):
        seconds = series.frame["time"].cast(pl.Int64)
    else:  # one offset holds for the whole reply, whatever the clocks did
        seconds = fields.stamps(series, "time", "%Y-%m-%dT%H:%M").dt.epoch("s") - offset
    odd = offset - int(offset / HOUR) * HOUR
    if not odd or ((seconds + odd) % HOUR).ne(0).any():
        return fields.from_seconds(seconds), ()
    doubt = (
        f"in a zone off the full hour, Open-Meteo mislabels hourly values. They were moved by {odd // 60} minutes. "
        "Request the time zone GMT to avoid this."
    )
    return fields.from_seconds(seconds + odd), (doubt,)
