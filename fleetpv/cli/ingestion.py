"""The ``ingest`` command."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from fleetpv.cli.options import Store
from fleetpv.cli.terminal import counted, progress_bars, say

if TYPE_CHECKING:
    from fleetpv.operations.ingestion import IngestResult


def ingest(
    store: Store,
    plants: Annotated[list[str] | None, Option(metavar="FILE", help="The register.")] = None,
    power: Annotated[list[str] | None, Option(metavar="FILE", help="Meter readings. May be repeated.")] = None,
    weather: Annotated[list[str] | None, Option(metavar="FILE", help="Observed weather. May be repeated.")] = None,
    weather_forecast: Annotated[
        list[str] | None, Option(metavar="FILE", help="Weather forecasts. May be repeated.")
    ] = None,
    step: Annotated[
        str | None, Option(metavar="1h", help="The store's step, 5min to 1h. Default: the readings'.")
    ] = None,
    timezone: Annotated[str | None, Option(metavar="ZONE", help="The store's zone. Default: the register's.")] = None,
    replace_plants: Annotated[
        bool, Option("--replace-plants", help="Drop stored register rows of the plants named.")
    ] = False,
    max_station_km: Annotated[float | None, Option(help="How far a plant looks for weather. At first 150.")] = None,
) -> None:
    """Add a register, readings or weather to a store, creating it on first use."""
    from fleetpv.operations import ingestion

    with progress_bars() as progress:
        result = ingestion.ingest(
            store,
            plants=plants,
            power=power,
            weather=weather,
            weather_forecast=weather_forecast,
            step=step,
            timezone=timezone,
            replace_plants=replace_plants,
            max_station_km=max_station_km,
            progress=progress,
        )
    show_ingest(result)


def show_ingest(result: "IngestResult") -> None:
    counts = {
        "register row": result.register_rows,
        "new reading": result.new_readings,
        "corrected reading": result.corrected_readings,
        "weather report": result.weather_reports,
        "weather forecast report": result.weather_forecast_reports,
    }
    added = ", ".join(counted(count, noun) for noun, count in counts.items() if count)
    say(f"Stored {added}." if added else "Nothing was new to the store.")
    say(f"The store has {counted(result.plants, 'plant')}, with a step of {result.step} and days in {result.timezone}.")
