"""Each area's past output, with the plants that have no reading scaled up."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from fleetpv.engine.area_sums import AreaSums, combine
from fleetpv.engine.area_totals import area_totals, sum_chunk
from fleetpv.engine.graph import fold, lazy
from fleetpv.errors import InputError
from fleetpv.operations.runner import Runner
from fleetpv.operations.sources import Sources
from fleetpv.operations.tables import stamps
from fleetpv.records import Plants, Readings
from fleetpv.timeline import DAY, Array, Timeline

_VALUES_AT_ONCE = 2_000_000


def actual_tables(sources: Sources, at: int | None, first_day: int | None = None) -> Iterator[pl.DataFrame]:
    """The areas' totals for the intervals that had ended by ``at``, from ``first_day`` or the first reading on."""
    timeline, span, runner = sources.timeline, sources.manifest.power_span, Runner()
    begin = span.start if first_day is None else max(span.start, timeline.day_start(first_day))
    end = span.stop if at is None else min(span.stop, timeline.containing(at))
    if begin >= end:
        raise InputError("The store has no readings from that time. Add some with `fleetpv ingest --power FILE`.")
    names, plants = pl.Series("area", sources.areas.names), runner.hold(*sources.plants())
    widest = max(len(names), max(sources.sizes))
    length, last = max(1, _VALUES_AT_ONCE * timeline.step // DAY // widest), timeline.day_of(end - 1)
    for first in range(timeline.day_of(begin), last + 1, length):
        days = range(first, first + length)
        intervals = np.arange(max(begin, timeline.day_start(days.start)), min(end, timeline.day_start(days.stop)))
        chunks = zip(plants, sources.readings(days), strict=True)
        parts = [lazy(_sum_readings, *chunk, intervals=intervals, timeline=timeline) for chunk in chunks]
        (totals,) = runner.compute(lazy(area_totals, fold(combine, parts), areas=sources.areas))
        row, area = np.nonzero(totals["capacity_kw"] > 0)
        columns = (pl.Series(name, values[row, area], nan_to_null=True) for name, values in totals.items())
        yield pl.DataFrame([stamps("time", timeline.start_of(intervals[row])), names.gather(area), *columns])


def _sum_readings(plants: Plants, readings: Readings, intervals: Array, timeline: Timeline) -> AreaSums:
    power, position = np.full((len(intervals), plants.size), np.nan, np.float32), intervals - readings.first
    present = (position >= 0) & (position < len(readings.power_kw))
    power[present] = readings.power_kw[position[present]]
    return sum_chunk(plants, power, timeline.start_of(intervals))
