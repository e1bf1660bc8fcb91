"""The register and the store's settings, of which the register may settle the time zone."""

from datetime import timedelta

from fleetpv.errors import InputError
from fleetpv.readers import Table
from fleetpv.readers.duplicates import without_repeats
from fleetpv.schema import FORMS
from fleetpv.store.access import Draft
from fleetpv.store.manifest import Manifest
from fleetpv.store.register import merge_register
from fleetpv.timeline import ALWAYS, check_zone, parse_step, step_name


def apply_settings(manifest: Manifest, step: str | timedelta | None, zone: str | None, reach: float | None) -> None:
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


def take_register(draft: Draft, tables: list[Table], replace: bool) -> int:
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
