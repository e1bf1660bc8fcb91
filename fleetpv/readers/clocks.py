"""From wall clocks to UTC, across both clock changes."""

import re
from datetime import UTC, datetime

import polars as pl

from fleetpv.readers.table import Table
from fleetpv.timeline import DAY, HOUR, check_zone

_FIXED = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?", re.IGNORECASE)
_CALENDAR = (-365 * DAY * 300, 365 * DAY * 7000)


def fixed_offset(zone: str) -> int | None:
    """Seconds east of Greenwich, for a zone written as UTC+10 or +05:30."""
    if zone.upper() in ("UTC", "GMT", "Z"):
        return 0
    match = _FIXED.fullmatch(zone)
    if not match or int(match[2]) > 14:
        return None
    return (int(match[2]) * HOUR + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def check_file_zone(zone: str) -> str:
    return zone if fixed_offset(zone) is not None else check_zone(zone, "the stamps' zone")


def shown(wall: int) -> str:
    return datetime.fromtimestamp(wall, UTC).strftime("%Y-%m-%d %H:%M")


def readings_of(wall: pl.Series, zone: str) -> tuple[pl.Series, pl.Series]:
    """The first and the last moment at which a clock shows each time. Both are null for a time that it skips."""
    if (offset := fixed_offset(zone)) is not None:
        return wall - offset, wall - offset
    distinct = wall.unique().drop_nulls()
    near = distinct.clip(*_CALENDAR)
    naive = (near * 1000).cast(pl.Datetime("ms"))
    first, last = (
        naive.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("s") + (distinct - near)
        for which in ("earliest", "latest")
    )
    earliest = wall.replace_strict(distinct, first, default=None, return_dtype=pl.Int64)
    same = first.equals(last)
    return earliest, earliest if same else wall.replace_strict(distinct, last, default=None, return_dtype=pl.Int64)


def localised(wall: pl.Series, zone: str, series: list[pl.Series], closing: bool = False) -> pl.Series:
    """Wall times as moments, and null where the clock skips them. ``series`` tell whose each row is.

    Of a time that the clock shows twice, the first row in a series is the earlier one; in a file that runs
    backwards, the later one. Stamps that are ``closing`` an interval may keep the offset that held during it, so
    that 03:00 comes twice in autumn, or 02:00 stands in spring.
    """
    first, last = readings_of(wall, zone)
    rows = pl.DataFrame({"wall": wall, "first": first, "last": last})
    keys = ["wall", *(each.alias(f"key{n}") for n, each in enumerate(series))]
    if closing:
        before_first, before_last = (each + 1 for each in readings_of(wall - 1, zone))
        own = first.is_null()
        if (before_first != before_last).any():
            own |= (before_first != before_last) & rows.select(keys).is_duplicated()
        rows = rows.with_columns(
            first=pl.when(own).then(before_first).otherwise(first), last=pl.when(own).then(before_last).otherwise(last)
        )
    twice = (rows["first"] != rows["last"]).fill_null(False)
    if not twice.any():
        return rows["first"]
    repeated = rows.select(keys).filter(twice)
    turn, count = repeated.select(
        turn=pl.int_range(pl.len()).over(repeated.columns), count=pl.len().over(repeated.columns)
    )
    steps = wall.diff().sign()
    later = ((count - 1 - turn) if steps.sum() < 0 else turn) % 2 == 1
    places = twice.arg_true().filter(later)
    return rows["first"].clone().scatter(places, rows["last"].gather(places))


def first_reached(wall: pl.Series, zone: str) -> pl.Series:
    """When a clock first shows each time. Some zones skip midnight, and their day then begins at the jump."""
    first = readings_of(wall, zone)[0]
    return first.fill_null(readings_of(wall - 1, zone)[0] + 1) if first.has_nulls() else first


def refuse_skipped(table: Table, wall: pl.Series, skipped: pl.Series, zone: str) -> None:
    Table(table.frame.select("row", wall=wall), table.name, table.unit).refuse(
        skipped,
        lambda row: (
            f"the clocks of {zone} skip {shown(row['wall'])}, so the file keeps another clock. Name it with "
            "--file-timezone, such as UTC, or UTC+01:00 for a logger that stays on standard time."
        ),
    )
