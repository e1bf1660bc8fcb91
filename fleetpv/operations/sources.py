"""A store's plants, readings, weather and state as lazy chunks, which workers read for themselves."""

from dataclasses import replace

import numpy as np

from fleetpv.engine.graph import Knowledge, Lazy, lazy
from fleetpv.engine.schedule import Issues
from fleetpv.engine.setup import LONGEST_STRETCH, Setup
from fleetpv.engine.views import WeatherKind, issue_view, learning_view
from fleetpv.errors import InputError
from fleetpv.store.access import Store
from fleetpv.store.manifest import Checkpoint
from fleetpv.store.power import overlapping, read_power
from fleetpv.store.register import read_areas, read_plants
from fleetpv.store.states import read_area_state, read_state
from fleetpv.store.stations import read_stations
from fleetpv.store.weather import read_weather
from fleetpv.timeline import DAY

#: About how much a stretch of days may hold in memory at once.
STRETCH_BYTES = 800e6
#: For all but small fleets, longer stretches than this make for strips that are too narrow to be quick.
BRISK_STRETCH = 120


class Sources:
    def __init__(self, store: Store, chunk_size: int | None = None) -> None:
        self.store, self.manifest, self.timeline = store, store.manifest, store.manifest.timeline
        count = self.manifest.plants
        if not count:
            raise InputError("The store has no plants. Add a register with `fleetpv ingest --plants`.")
        if chunk_size is not None and chunk_size < 1:
            raise InputError(f"--chunk-size: {chunk_size} is not a number of plants.")
        self.width = chunk_size or 1000 * 2 ** int(np.clip(np.log2(count / 8000), 0, 4))
        self.cuts = [slice(low, min(low + self.width, count)) for low in range(0, count, self.width)]
        self.areas = read_areas(store)

    @property
    def sizes(self) -> list[int]:
        return [cut.stop - cut.start for cut in self.cuts]

    @property
    def data_days(self) -> range:
        """The days from the first reading to the last."""
        span = self.manifest.power_span
        return range(self.timeline.day_of(span.start), self.timeline.day_of(span.stop - 1) + 1) if span else range(0)

    def plants(self) -> list[Lazy]:
        return [lazy(read_plants, group=self.store.group(self.manifest.register), cut=cut) for cut in self.cuts]

    def readings(self, days: range) -> list[Lazy]:
        span = range(self.timeline.day_start(days.start), self.timeline.day_start(days.stop))
        slabs = overlapping(self.manifest.power, span, slice(0, self.manifest.plants))
        return [
            lazy(read_power, root=self.store.root, slabs=overlapping(slabs, span, cut), span=span, cut=cut)
            for cut in self.cuts
        ]

    def weather(self, days: range, *, forecasts: bool = True) -> Lazy:
        slim = Store(self.store.root, replace(self.manifest, power=[], history=[], forecasts=[], retired=[]))
        if not forecasts:
            slim.manifest.weather_forecast = []
        return lazy(
            read_weather, store=slim, first=self.timeline.clock(days.start), last=self.timeline.clock(days.stop)
        )

    def learning_view(self, weather: Lazy, days: range, kind: WeatherKind) -> Lazy:
        return lazy(learning_view, weather, timeline=self.timeline, days=days, kind=kind)

    def issue_view(self, weather: Lazy, issues: Issues, kind: WeatherKind, setup: Setup) -> Lazy:
        return lazy(issue_view, weather, issues=issues, kind=kind, look_back=setup.looks_back)

    def state(self, checkpoint: Checkpoint | None, setup: Setup, keys: list[str] | None = None) -> Knowledge:
        if checkpoint is None:
            return Knowledge([None] * len(self.cuts), None)
        root, keys = self.store.root, keys or list(setup.plant_start())
        return Knowledge(
            [lazy(read_state, root=root, checkpoint=checkpoint, keys=keys, cut=cut) for cut in self.cuts],
            lazy(read_area_state, group=self.store.group(checkpoint.path), start=setup.area_start(), areas=self.areas),
        )

    def state_bytes(self, setup: Setup) -> int:
        return 8 * self.manifest.plants * sum(map(len, setup.plant_start().values()))

    def stretch_days(self, setup: Setup, *, forecasts: bool, keep: bool = False, on_disk: bool = False) -> int:
        """How many days to take at a time. Traces wait in memory for the areas' pools; the rest streams."""
        steps, start, models = DAY // self.timeline.step, setup.plant_start(), len(setup.models)
        rows = steps * (7 if setup.hour_ahead and forecasts else 1)
        per_plant = 4 * steps + 8 * sum(len(start[key]) for key in setup.for_forecasts())
        per_plant += 4 * rows * models * (2 + len(setup.percents)) * keep
        per_area = 48 * sum(map(len, setup.area_start().values())) + 8 * rows * models * (24 + 3 * len(setup.percents))
        per_station = 150 * steps + (50 * 30 * steps if setup.hour_ahead and forecasts else 0)
        plants = self.manifest.plants if forecasts and not on_disk else min(self.manifest.plants, 4 * self.width)
        day = plants * per_plant + len(self.areas.names) * per_area + len(read_stations(self.store).names) * per_station
        return int(
            np.clip(STRETCH_BYTES / day, 1, LONGEST_STRETCH if plants < 200 else min(LONGEST_STRETCH, BRISK_STRETCH))
        )
