"""From tables of readings to blocks on the store's timeline."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers import Table
from fleetpv.readers.duplicates import conflict
from fleetpv.store.access import Draft
from fleetpv.store.power import merge_power
from fleetpv.store.register import plant_names
from fleetpv.timeline import HOUR, STEPS, Array, iso, step_name

_BLOCK_VALUES = 32_000_000


@dataclass(frozen=True)
class _Part:
    """A table's readings, small enough to keep until the whole delivery has been checked."""

    table: Table  # without rows; it names places
    row: Array
    time: Array  # uint32 moments
    plant: Array
    power: Array
    curtailed: Array | None


def take_power(draft: Draft, tables: Iterable[Table]) -> tuple[int, int]:
    """Store a delivery of readings, and return how many were new and how many corrections."""
    names = plant_names(draft)
    known = pl.Enum(names)
    parts = [part for table in tables if len((part := _compact(table, known)).time)]
    if not parts:
        return 0, 0
    _settle_timeline(draft, parts)
    counts = [merge_power(draft, *block) for block in _blocks(draft, parts, names)]
    return sum(new for new, _ in counts), sum(corrected for _, corrected in counts)


def _compact(table: Table, known: pl.Enum) -> _Part:
    position = table.frame["plant"].cast(known, strict=False).to_physical()
    table.refuse(
        position.is_null(),
        lambda row: (
            f"unknown plant {row['plant']!r}. It is not in the register; add it with --plants, or mend the name."
        ),
    )
    rows = table.frame.select("row", "time", "power_kw", "curtailed", position).drop_nulls("power_kw")
    marks = rows["curtailed"]
    return _Part(
        replace(table, frame=table.frame.clear()),
        rows["row"].to_numpy(),
        rows["time"].cast(pl.UInt32).to_numpy(),
        rows["plant"].cast(pl.Int32).to_numpy(),
        rows["power_kw"].cast(pl.Float32).to_numpy(),
        marks.fill_null(False).to_numpy() if marks.null_count() < len(marks) else None,
    )


def _settle_timeline(draft: Draft, parts: list[_Part]) -> None:
    """Take the step and the phase from the first readings, and hold later ones to them."""
    manifest = draft.manifest
    if "phase" not in manifest.settled:
        stamps = np.unique(np.concatenate([pl.Series(part.time).unique().to_numpy() for part in parts])).astype(
            np.int64
        )
        if "step" not in manifest.settled and len(stamps) > 1:
            gaps, often = np.unique(np.diff(stamps), return_counts=True)
            manifest.step = int(np.gcd(gaps[often.argmax()], HOUR))
            if manifest.step not in STEPS or gaps[0] > HOUR:
                raise InputError(
                    f"{parts[0].table.name}: the readings are {step_name(int(gaps[often.argmax()]))} apart, and a "
                    "store's step is from 5min to 1h. Give it with --step."
                )
        manifest.phase = int(np.bincount(stamps % manifest.step).argmax())
        manifest.settled = sorted({*manifest.settled, "step", "phase"})
    for part in parts:
        if len(off := np.flatnonzero(part.time % manifest.step != manifest.phase)):
            raise InputError(
                f"{part.table.place(part.row[off[0]])}: {iso(part.time[off[0]])} is not the start of one of the "
                f"store's intervals, which are {step_name(manifest.step)} long. Give readings at that step."
            )


def _blocks(draft: Draft, parts: list[_Part], names: pl.Series) -> Iterator[tuple[int, int, Array, Array | None]]:
    """Dense blocks of (interval, plant), each with its first interval and plant."""
    timeline = draft.manifest.timeline
    low, high = min(int(part.plant.min()) for part in parts), max(int(part.plant.max()) for part in parts) + 1
    spans = [(int(part.time.min()), int(part.time.max())) for part in parts]
    begin, last, length = min(spans)[0], max(end for _, end in spans), max(1, _BLOCK_VALUES // (high - low))
    while begin <= last:
        end = min(begin + length * timeline.step, last + timeline.step)
        power = np.full(((end - begin) // timeline.step, high - low), np.nan, np.float32)
        curtailed = np.zeros(power.shape, bool) if any(part.curtailed is not None for part in parts) else None
        placed = []
        for part, (earliest, latest) in zip(parts, spans, strict=True):
            if earliest < end and latest >= begin:
                inside = slice(None) if begin <= earliest and latest < end else (part.time >= begin) & (part.time < end)
                cell = (part.time[inside] - begin) // timeline.step * np.uint32(high - low)
                cell += (part.plant[inside] - low).view(np.uint32)
                power.ravel()[cell] = part.power[inside]
                if curtailed is not None and part.curtailed is not None:
                    curtailed.ravel()[cell[part.curtailed[inside]]] = True
                placed.append((part, inside, cell))
        for part, inside, cell in placed:  # a reading that has been overwritten by another value has a duplicate
            if len(lost := np.flatnonzero(power.ravel()[cell] != part.power[inside])):
                raise _conflict(parts, part.time[inside][lost[0]], part.plant[inside][lost[0]], names)
        if placed:
            yield timeline.containing(begin), low, power, curtailed
        begin = end


def _conflict(parts: list[_Part], time: int, plant: int, names: pl.Series) -> InputError:
    found = {
        part.power[i]: part.table.place(part.row[i])
        for part in parts
        for i in np.flatnonzero((part.time == time) & (part.plant == plant))
    }
    (value, place), (other, other_place) = list(found.items())[:2]
    return conflict(
        place, other_place, f"plant {names[int(plant)]!r}, time {iso(time)}", "power_kw", str(value), str(other)
    )
