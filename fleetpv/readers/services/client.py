"""Asking Open-Meteo for hourly weather, within its limits. The key goes into a header and nowhere else."""

import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import httpx
import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers.services import open_meteo
from fleetpv.readers.services.fields import MALFORMED
from fleetpv.timeline import DAY, HOUR, as_date

KEY_VARIABLE, URL_VARIABLE = "OPEN_METEO_API_KEY", "OPEN_METEO_URL"
PUBLIC_URL = "https://{host}.open-meteo.com"
#: The free tier's calls in each UTC minute, hour and day, by the word that opens its refusal.
FREE_LIMITS = {"Minutely": (60, 600), "Hourly": (HOUR, 5_000), "Daily": (DAY, 10_000)}
ATTEMPTS = 6
#: Few enough places for a short URL, and few enough calls for one minute's quota.
_MOST_PLACES, _MOST_CALLS = 100, 300
#: Seconds by which the provider's clock may lag ours.
_SKEW = 2


@dataclass(frozen=True)
class Product:
    title: str
    host: str
    path: str
    variables: tuple[str, ...]


_NOW = tuple(open_meteo.NAMES)
FORECAST = Product("forecasts", "api", "/v1/forecast", _NOW)
REANALYSIS = Product("reanalysis", "archive-api", "/v1/archive", _NOW)
#: What was predicted one day before serves hour-ahead forecasts. At 06:00, only what was predicted two days before
#: is known for all of tomorrow.
PAST_FORECASTS = Product(
    "past forecasts",
    "previous-runs-api",
    "/v1/forecast",
    tuple(f"{name}_previous_day{days}" for days in (1, 2) for name in _NOW),
)


class Place(NamedTuple):
    station: str
    latitude: float
    longitude: float


@dataclass(frozen=True)
class Query:
    """``days`` are UTC days since 1970."""

    product: Product
    days: range
    places: Sequence[Place]

    @property
    def calls(self) -> float:
        """The cost as the provider counts it. Asking for many places at once saves nothing."""
        return len(self.places) * max(1, len(self.product.variables) / 10 * max(1, len(self.days) / 14))

    def cut(self, size: int | None = None) -> list["Query"]:
        """Queries of ``size`` places, or of as many as suit one request."""
        size = size or max(1, min(_MOST_PLACES, int(_MOST_CALLS * len(self.places) / self.calls)))
        return [Query(self.product, self.days, self.places[n : n + size]) for n in range(0, len(self.places), size)]


class Clock:
    """The time of day, apart so that it can be replaced."""

    def now(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class _Setback(Exception):
    """A failure that may pass. ``period`` is that of the quota which ran out, if that is the cause."""

    def __init__(self, cause: str, period: int | None = None) -> None:
        super().__init__(cause)
        self.period = period


class Client:
    """One request at a time. ``waiting`` is told the seconds of each wait for a quota before it begins."""

    def __init__(self, url: str | None, waiting: Callable[[float], None]) -> None:
        self.clock, self.calls, self._waiting = Clock(), 0.0, waiting
        self._key = os.environ.get(KEY_VARIABLE, "").strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise InputError(f"{KEY_VARIABLE} holds characters that no key has. Set it again.")
        self._url = _checked(url or os.environ.get(URL_VARIABLE))
        self._limits = {} if self._key or self._url else dict(FREE_LIMITS.values())
        self._spent: dict[tuple[int, float], float] = {}
        own_machine = httpx.URL(self._address(FORECAST)).host in ("localhost", "127.0.0.1", "::1")
        headers = {"User-Agent": "fleetpv"} | ({"X-Api-Key": self._key} if self._key else {})
        self._http = httpx.Client(headers=headers, timeout=httpx.Timeout(120, connect=15), trust_env=not own_machine)

    def close(self) -> None:
        self._http.close()

    def get(self, query: Query) -> list[pl.DataFrame | None]:
        """The reports of each place, or None where the provider has none."""
        for attempt in range(1, ATTEMPTS + 1):
            self._pace(query.calls)
            try:
                return self._ask(query)
            except _Setback as setback:
                cause, period = str(setback), setback.period
            if attempt < ATTEMPTS and period:
                self._wait_for_next(period)
            elif attempt < ATTEMPTS:
                self.clock.sleep(2**attempt)
        raise ConnectionError(f"Open-Meteo gave no {query.product.title} in {ATTEMPTS} attempts: {cause}.")

    def _address(self, product: Product) -> str:
        public = PUBLIC_URL.format(host=f"customer-{product.host}" if self._key else product.host)
        return (self._url or public) + product.path

    def _pace(self, calls: float) -> None:
        for period, limit in sorted(self._limits.items(), reverse=True):
            if self._spent.get((period, self.clock.now() // period), 0) + calls > limit:
                self._wait_for_next(period)

    def _charge(self, calls: float) -> None:
        self.calls += calls
        for period in self._limits:
            counter = period, self.clock.now() // period
            self._spent[counter] = self._spent.get(counter, 0) + calls

    def _wait_for_next(self, period: int) -> None:
        if period == DAY:
            raise ConnectionError("Today's quota at Open-Meteo is used up. It is renewed at 00:00 UTC.")
        until = (self.clock.now() // period + 1) * period + _SKEW
        self._waiting(until - self.clock.now())
        self.clock.sleep(max(0, until - self.clock.now()))

    def _ask(self, query: Query) -> list[pl.DataFrame | None]:
        try:
            reply = self._http.get(self._address(query.product), params=_parameters(query))
        except httpx.HTTPError as error:
            raise _Setback(self._quoted(f"{type(error).__name__}, {error}")) from None
        if reply.status_code != httpx.codes.OK:
            return self._refused(query, reply)
        self._charge(query.calls)
        try:  # a fault while the reply streams leaves the status at 200
            locations = open_meteo.from_json(reply.text, "the reply")
            found = [None if each is None else open_meteo.reports(each).frame for each in locations]
        except MALFORMED:
            raise _Setback("the reply was broken") from None
        if len(found) != len(query.places):
            raise _Setback(f"the reply had {len(found)} places for {len(query.places)}")
        return found

    def _refused(self, query: Query, reply: httpx.Response) -> list[pl.DataFrame | None]:
        try:
            reason = self._quoted(str(reply.json()["reason"]))
        except MALFORMED:
            reason = "no reason given"
        status = reply.status_code
        cause = f"status {status}, {reason}"
        if status == httpx.codes.TOO_MANY_REQUESTS:
            raise _Setback(cause, next((p for word, (p, _) in FREE_LIMITS.items() if reason.startswith(word)), None))
        if reply.is_server_error or status == httpx.codes.REQUEST_TIMEOUT:
            raise _Setback(cause)
        self._charge(1)
        if status == httpx.codes.BAD_REQUEST and "no data" in reason.lower():  # one such place fails them all
            halves = query.cut(math.ceil(len(query.places) / 2))
            return [found for half in halves for found in self.get(half)] if len(halves) > 1 else [None]
        raise InputError(f"Open-Meteo refused to give {query.product.title} ({cause}). {_remedy(query, reply, reason)}")

    def _quoted(self, text: str) -> str:
        """Others' words, which may repeat the key."""
        return (text.replace(self._key, "***") if self._key else text)[:300].rstrip(".")


def _checked(url: str | None) -> str | None:
    if not url:
        return None
    try:
        parsed = httpx.URL(url)
        if parsed.scheme in ("http", "https") and parsed.host and not parsed.query:
            return url.rstrip("/").removesuffix("/v1")
    except httpx.InvalidURL:
        pass
    raise InputError(f"--url or {URL_VARIABLE} is not a server's address. Write it as http://localhost:8080.")


def _parameters(query: Query) -> dict[str, str]:
    """In GMT, since the provider mislabels the hours of some zones."""
    return {
        "latitude": ",".join(str(place.latitude) for place in query.places),
        "longitude": ",".join(str(place.longitude) for place in query.places),
        "hourly": ",".join(query.product.variables),
        "start_date": as_date(query.days[0]).isoformat(),
        "end_date": as_date(query.days[-1]).isoformat(),
        "timezone": "GMT",
        "timeformat": "unixtime",
    }


def _remedy(query: Query, reply: httpx.Response, reason: str) -> str:
    if reply.status_code == httpx.codes.FORBIDDEN and query.product is not FORECAST:
        return "History needs the Professional plan or higher. Leave it out with --no-history."
    if reply.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN) or "key" in reason.lower():
        return f"Check the key in {KEY_VARIABLE}."
    if reply.status_code != httpx.codes.BAD_REQUEST:
        return f"Check --url or {URL_VARIABLE}. Redirects are not followed."
    return "Check this computer's clock." if query.product is FORECAST else "Leave it out with --no-history."
