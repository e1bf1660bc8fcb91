"""When forecasts are issued and which intervals they cover."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from fleetpv.errors import InputError
from fleetpv.timeline import ALWAYS, HOUR, NEVER, Array, Timeline

Horizon = Literal["day-ahead", "hour-ahead"]

DAY_AHEAD_HOUR = 6
HOUR_AHEAD_MINUTE = 15
NOTICE = 105 * 60
HOURS_COVERED = 7
_QUARTER = HOUR // 4


def check_horizon(horizon: str) -> bool:
    """Whether the horizon is hour-ahead."""
    if horizon not in get_args(Horizon):
        raise InputError(f"--horizon: {horizon!r} is neither day-ahead nor hour-ahead.")
    return horizon == "hour-ahead"


@dataclass(frozen=True)
class Windows:
    """Runs of intervals, laid end to end as rows. They may overlap in time."""

    first: Array
    end: Array

    @classmethod
    def of_days(cls, timeline: Timeline, days: range) -> "Windows":
        starts = timeline.day_starts(days)
        return cls(starts[:-1], starts[1:])

    @cached_property
    def start(self) -> Array:
        """Each window's first row, and the number of rows."""
        return np.concatenate([[0], np.cumsum(self.end - self.first)]).astype(np.int64)

    @cached_property
    def window(self) -> Array:
        """Each row's window."""
        return np.repeat(np.arange(len(self.first)), self.end - self.first)

    @cached_property
    def interval(self) -> Array:
        """Each row's interval."""
        return np.asarray(np.arange(self.start[-1]) + (self.first - self.start[:-1])[self.window])


@dataclass(frozen=True)
class Issues:
    """Some forecasts, in order. Each starts from what had been learned by the start of its ``day``."""

    timeline: Timeline
    hour_ahead: bool
    time: Array
    day: Array
    targets: Windows
    #: Only target times from the first of these moments up to the second are scored and written.
    period: tuple[int, int] = (ALWAYS, NEVER)

    @classmethod
    def at(
        cls, timeline: Timeline, times: Sequence[int], hour_ahead: bool, period: tuple[int, int] = (ALWAYS, NEVER)
    ) -> "Issues":
        time = np.array(times, np.int64)
        if hour_ahead:
            begin = time + NOTICE
            begin += -timeline.wall(begin) % HOUR
            targets = Windows(timeline.at_or_after(begin), timeline.at_or_after(begin + HOURS_COVERED * HOUR))
        else:
            bounds = np.array([[timeline.day_start(timeline.day_at(t) + n) for t in times] for n in (1, 2)], np.int64)
            targets = Windows(bounds[0], bounds[1])
        day = np.array([timeline.day_of(interval) for interval in timeline.containing(time)], np.int64)
        return cls(timeline, hour_ahead, time, day, targets, period)

    @classmethod
    def routine(cls, timeline: Timeline, days: range, hour_ahead: bool, period: tuple[int, int]) -> "Issues":
        """The forecasts that start from some days and reach into a period: daily at 06:00, or hourly at :15."""
        if hour_ahead:
            low, high = (timeline.start_of(timeline.day_start(day)) for day in (days.start, days.stop))
            quarters = np.arange(low + -low % _QUARTER, high, _QUARTER)  # clocks may change by half an hour
            times = quarters[timeline.wall(quarters) % HOUR == HOUR_AHEAD_MINUTE * 60].tolist()
        else:
            times = [timeline.clock(day, DAY_AHEAD_HOUR) for day in days]
        every = cls.at(timeline, times, hour_ahead, period)
        reaches = np.bincount(every.targets.window, every.wanted, len(times)) > 0
        reaches &= (every.day >= days.start) & (every.day < days.stop)
        targets = Windows(every.targets.first[reaches], every.targets.end[reaches])
        return cls(timeline, hour_ahead, every.time[reaches], every.day[reaches], targets, period)

    @cached_property
    def target_time(self) -> Array:
        return np.asarray(self.timeline.start_of(self.targets.interval))

    @cached_property
    def wanted(self) -> Array:
        return np.asarray((self.target_time >= self.period[0]) & (self.target_time < self.period[1]))

    def looking_back(self) -> Windows:
        """The targets, each stretched back to the start of its day of issue."""
        return Windows(np.array([self.timeline.day_start(day) for day in self.day], np.int64), self.targets.end)
