"""``ingest``: check users' data and add it to a store, all or nothing."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

from fleetpv.errors import DataWarning, InputError
from fleetpv.operations.power_intake import take_power
from fleetpv.operations.progress import Progress, silent
from fleetpv.readers import Source, Table, read
from fleetpv.readers.duplicates import without_repeats
from fleetpv.schema import FORMS, WEATHER_VARIABLES, Kind
from fleetpv.store.access import Draft, Location, changing
from fleetpv.store.manifest import Manifest
from fleetpv.store.register import merge_register
from fleetpv.store.weather import merge_weather
from fleetpv.timeline import ALWAYS, Timeline, check_zone, parse_step, step_name

Sources = Source | Sequence[Source] | None


@dataclass(frozen=True)
class IngestResult:
    """What an ingest added or changed. What the store had already is not counted."""

    timezone: str
    step: str
    plants: int
    register_rows: int
    new_readings: int
    corrected_readings: int
    weather_reports: int
    weather_forecast_reports: int


def ingest(
    store: Location,
    *,
    plants: Sources = None,
    power: Sources = None,
    weather: Sources = None,
    weather_forecast: Sources = None,
    step: str | timedelta | None = None,
    timezone: str | None = None,
    replace_plants: bool = False,
    max_station_km: float | None = None,
    progress: Progress = silent,
) -> IngestResult:
    """Add a register, readings and weather to a store, which is created on first use.

    Each is a path, a DataFrame or a Dataset, or a list of them. A value that the store has already is corrected
    by the new one. A register row takes the place of the one with the same plant and ``valid_from``; with
    ``replace_plants`` the plants named lose their other rows too. If anything is refused, nothing changes.
    """
    given: dict[Kind, list[Source]] = {
        "plants": _listed(plants),
        "power": _listed(power),
        "weather": _listed(weather),
        "weather-forecast": _listed(weather_forecast),
    }
    count, done = sum(map(len, given.values())), 0
    if not count and step is None and timezone is None and max_station_km is None:
        raise InputError("Nothing to ingest. Give --plants, --power, --weather or --weather-forecast.")

    with changing(store, create=True) as draft:
        manifest = draft.manifest
        _apply_settings(manifest, step, timezone, max_station_km)

        def tables(kind: Kind) -> Iterator[Table]:
            nonlocal done
            for source in given[kind]:
                progress("Reading", done / count)
                yield from read(kind, source, manifest.timezone if "timezone" in manifest.settled else None)
                done += 1

        register_rows = _take_register(draft, list(tables("plants")), replace_plants)
        if given["power"] and not manifest.plants:
            raise InputError("Readings need a register, and the store has none. Give one with --plants.")
        new, corrected = take_power(draft, tables("power"))
        observed = _take_weather(draft, "weather", list(tables("weather")))
        forecast = _take_weather(draft, "weather-forecast", list(tables("weather-forecast")))
        if "phase" not in manifest.settled:
            manifest.phase = Timeline.local(manifest.step, manifest.timezone).phase
        progress("Reading", 1.0)
    if register_rows and "timezone" not in manifest.settled:
        message = "The register has no timezone column, so days and 06:00 are in UTC. Set the zone with --timezone."
        warnings.warn(message, DataWarning, stacklevel=2)
    return IngestResult(
        manifest.timezone, step_name(manifest.step), manifest.plants, register_rows, new, corrected, observed, forecast
    )


def _listed(sources: Sources) -> list[Source]:
    if isinstance(sources, list | tuple):
        return list(sources)
    return [] if sources is None else [sources]  # type: ignore[list-item]


def _apply_settings(manifest: Manifest, step: str | timedelta | None, zone: str | None, reach: float | None) -> None:
    if zone is not None:
        _settle(manifest, "timezone", check_zone(zone, "--timezone"), manifest.timezone)
    if step is not None:
        _settle(manifest, "step", parse_step(step), step_name(manifest.step))
    if reach is not None and reach != manifest.max_station_km:
        if not 0 <= reach <= 20_000:
            raise InputError(f"--max-station-km: {reach} is not a distance from 0 to 20000.")
        manifest.max_station_km = float(reach)
        manifest.data_changed(ALWAYS)


def _settle(manifest: Manifest, name: str, value: str | int, shown: str) -> None:
    if value != getattr(manifest, name):
        if name in manifest.settled:
            raise InputError(f"--{name}: the store's {name} is {shown}, and a store has only one. Use a new store.")
        setattr(manifest, name, value)
        manifest.data_changed(ALWAYS)
    manifest.settled = sorted({*manifest.settled, name})


def _take_register(draft: Draft, tables: list[Table], replace: bool) -> int:
    if not tables:
        return 0
    form = FORMS["plants"]
    rows = without_repeats(tables, form.key, [name for name in form.columns if name not in form.key])
    if rows.is_empty():
        raise InputError(f"{tables[0].name} has no plants.")
    zones = sorted(rows["timezone"].drop_nulls().unique())
    if zones and "timezone" not in draft.manifest.settled:
        if len(zones) > 1:
            raise InputError(
                f"{tables[0].name}: the timezone column has {zones[0]} and {zones[1]}, but a store has one zone. "
                "Choose it with --timezone."
            )
        _settle(draft.manifest, "timezone", check_zone(zones[0], f"{tables[0].name}, column timezone"), "")
    return merge_register(draft, rows, replace=replace)


def _take_weather(draft: Draft, kind: Kind, tables: list[Table]) -> int:
    if not tables:
        return 0
    places = without_repeats(tables, ["station"], ["latitude", "longitude"])
    reports = without_repeats(tables, FORMS[kind].key, WEATHER_VARIABLES)
    return merge_weather(draft, reports.join(places, on="station"), forecast=kind == "weather-forecast")
