"""``verify``: read a whole store, and say what is wrong and what to do about it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from fleetpv.errors import InputError, StoreError
from fleetpv.operations.progress import Progress, silent
from fleetpv.store.access import Location, Store, changing, open_store, restore_record
from fleetpv.store.locations import medium_at, root_of
from fleetpv.store.manifest import Manifest
from fleetpv.store.medium import RECORD
from fleetpv.timeline import ALWAYS, iso

#: What can be made again from the readings.
_LEARNED = ("state/", "parameters/")
_READERS = 8
_REPAIR = "Run `fleetpv verify --repair`."
_RESTORE = "Copy the file from a backup."


@dataclass(frozen=True)
class Problem:
    """One file at fault."""

    #: From the store's root.
    file: str
    #: ``missing`` or ``damaged``.
    fault: str
    remedy: str


@dataclass(frozen=True)
class VerifyResult:
    """What ``verify`` found, and what it changed."""

    #: How many Zarr groups were read.
    groups: int
    #: What is still wrong, each with its ``file``, ``fault`` and ``remedy``.
    problems: list[Problem]
    #: The files restored and the groups dropped.
    repaired: list[str]

    @property
    def ok(self) -> bool:
        """Whether the store is whole."""
        return not self.problems


def verify(
    store: Location, *, repair: bool = False, drop: str | Sequence[str] = (), progress: Progress = silent
) -> VerifyResult:
    """Check every file of a store against its checksum. Damage is reported in the result, not raised.

    ``repair`` mends what costs no data: it restores the record from its spare, and drops damaged checkpoints and
    parameter history, which the next run learns again. ``drop`` gives up damaged groups of readings, weather or
    forecasts, named as the problems name them.
    """
    repaired, given_up = [], [drop] if isinstance(drop, str) else list(drop)
    try:
        opened = open_store(store)
    except StoreError:
        fault = "missing" if medium_at(root_of(store)).get(RECORD) is None else "damaged"
        if not repair:
            return VerifyResult(0, [Problem(RECORD, fault, f"{_REPAIR} It restores the file from its spare.")], [])
        restore_record(store)
        opened, repaired = open_store(store), [RECORD]
    manifest, faults = opened.manifest, _faults(opened, progress)
    del opened  # or its pin would keep what is dropped on the disk
    for path in given_up:
        if path not in faults or path in (manifest.register, manifest.stations):
            raise InputError(
                f"--drop: {path} is not a damaged group that can be dropped. `fleetpv verify` names those."
            )
    dropped = [path for path in faults if path in given_up or (repair and path.startswith(_LEARNED))]
    if dropped:
        with changing(store) as draft:
            for path in dropped:
                _drop(draft.manifest, path)
    left = (path for path in faults if path not in dropped)
    problems = [Problem(file, fault, _remedy(manifest, path)) for path in left for file, fault in faults[path]]
    return VerifyResult(len(manifest.paths()), problems, repaired + dropped)


def _faults(store: Store, progress: Progress) -> dict[str, list[tuple[str, str]]]:
    """The files at fault in each group that has any."""
    paths, found = sorted(store.manifest.paths()), {}
    with ThreadPoolExecutor(_READERS) as pool:
        for number, faults in enumerate(pool.map(lambda path: list(store.group(path).faults()), paths)):
            progress("Verifying", (number + 1) / len(paths))
            if faults:
                found[paths[number]] = faults
    return found


def _remedy(manifest: Manifest, path: str) -> str:
    if path.startswith(_LEARNED):
        return f"{_REPAIR} The next run learns this again from the readings."
    start_of, give_up = manifest.timeline.start_of, f"{_RESTORE} Or run `fleetpv verify --drop {path}`"
    for slab in manifest.power:
        if slab.path == path:
            return f"{give_up} and ingest the readings from {iso(start_of(slab.first))} to {iso(start_of(slab.end))}."
    for what, batches in (("observed weather", manifest.weather), ("weather forecasts", manifest.weather_forecast)):
        for batch in batches:
            if batch.path == path:
                return f"{give_up} and ingest the {what} stamped from {iso(batch.first)} to {iso(batch.last)}."
    for record in manifest.forecasts:
        if record.path == path:
            return f"{give_up} to give up the {record.horizon} forecast by {record.model} of {iso(record.issue_time)}."
    return f"{_RESTORE} Or ingest your files into a new store."


def _drop(manifest: Manifest, path: str) -> None:
    for slab in manifest.history:
        if slab.path == path:
            manifest.forget_history(slab.model, slab.first)
    for slab in manifest.power:
        if slab.path == path:
            manifest.data_changed(manifest.timeline.start_of(slab.first))
    if any(batch.path == path for batch in manifest.weather + manifest.weather_forecast):
        manifest.data_changed(ALWAYS)
    for name in ("power", "weather", "weather_forecast", "checkpoints", "forecasts"):
        setattr(manifest, name, [entry for entry in getattr(manifest, name) if entry.path != path])
