"""The readings of one ingest, kept small until all of them have been checked."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers import Table, limits
from fleetpv.readers.table import quoted
from fleetpv.timeline import Array


@dataclass(frozen=True)
class Part:
    """Readings from one table. Plants are positions in the register, and a blank value is NaN."""

    source: int
    row: Array
    time: Array  # uint32 moments
    plant: Array
    value: Array
    curtailed: Array | None

    def where(self, wanted: Array) -> "Part":
        if wanted.all():
            return self
        marks = None if self.curtailed is None else self.curtailed[wanted]
        return Part(self.source, self.row[wanted], self.time[wanted], self.plant[wanted], self.value[wanted], marks)

    def frame(self) -> pl.DataFrame:
        value = pl.Series(self.value, nan_to_null=True).cast(pl.Float64)
        return pl.DataFrame(
            {"row": self.row, "time": self.time.astype(np.int64), "plant": self.plant, "value": value}
        ).with_columns(
            source=pl.lit(self.source, pl.Int32),
            curtailed=pl.lit(None, pl.Boolean) if self.curtailed is None else pl.Series(self.curtailed),
        )

    @classmethod
    def of(cls, source: int, rows: pl.DataFrame, precise: bool = False) -> "Part":
        marks = rows["curtailed"]
        return cls(
            source,
            rows["row"].cast(pl.UInt32).to_numpy(),
            rows["time"].cast(pl.UInt32).to_numpy(),
            rows["plant"].cast(pl.Int32).to_numpy(),
            rows["power_kw"].cast(pl.Float64 if precise else pl.Float32).to_numpy(),
            marks.fill_null(False).to_numpy() if marks.null_count() < len(marks) else None,
        )


@dataclass
class Delivery:
    """``sources`` are the tables without their rows. They name places, and gather what is found out about them."""

    names: pl.Series
    sources: list[Table] = field(default_factory=list)

    def take(self, tables: Iterable[Table]) -> list[Part]:
        known, parts, count = pl.Enum(self.names), [], 0
        for table in tables:
            if (count := count + len(table.frame)) > limits.ROWS:
                raise InputError(
                    f"{table.name}: one ingest takes at most {limits.ROWS:,} readings. Give them in turns."
                )
            position = table.frame["plant"].cast(known, strict=False).to_physical()
            table.refuse(position.is_null(), _unknown)
            source = replace(table, frame=pl.DataFrame(), notes=(), doubts=())
            if not self.sources or (self.sources[-1].name, self.sources[-1].metering) != (table.name, table.metering):
                self.sources.append(source)
            if table.frame["power_kw"].count():
                rows = table.frame.with_columns(position)
                parts.append(Part.of(len(self.sources) - 1, rows, precise=table.metering is not None))
        return parts

    def place(self, row: dict[str, Any]) -> str:
        return self.sources[int(row["source"])].place(row["row"])

    def plant(self, position: int) -> str:
        return f"plant {quoted(self.names[int(position)])}"

    def refuse(self, rows: pl.DataFrame, cause: Callable[[dict[str, Any]], str]) -> None:
        if len(rows):
            first = rows.row(0, named=True)
            raise InputError(f"{self.place(first)}: {cause(first)}")

    def note(self, source: int, note: str) -> None:
        self.sources[source] = replace(self.sources[source], notes=(*self.sources[source].notes, note))

    def doubt(self, source: int, doubt: str) -> None:
        self.sources[source] = replace(self.sources[source], doubts=(*self.sources[source].doubts, doubt))


def _unknown(row: dict[str, Any]) -> str:
    return f"unknown plant {quoted(row['plant'])}. It is not in the register; add it with --plants, or mend the name."
