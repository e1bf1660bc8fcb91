"""Files as weather services publish them: one small reader per format, behind one table."""

import os
from collections.abc import Iterator

from fleetpv.readers.services.request import ServiceRequest
from fleetpv.readers.table import Table
from fleetpv.schema import Kind

__all__ = ["FORMATS", "ServiceRequest", "read_service"]

FORMATS = dict.fromkeys(["open-meteo", "iem", "dwd", "mosmix", "isd-lite", "metar", "grib", "grid"])


def read_service(kind: Kind, path: str | os.PathLike[str], request: ServiceRequest) -> Iterator[Table] | None:
    """The tables of a file or Zarr folder, or None if its content is not in a weather service's format.

    The frames have ``row`` and every column of the plain form, in plain units, with UTC stamps and null for what
    the file lacks. Ranges are not checked.
    """
    return None
