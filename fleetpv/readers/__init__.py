"""Users' files and frames, as checked tables in the plain forms of the schema."""

from collections.abc import Iterator

from fleetpv.readers.checks import checked
from fleetpv.readers.plain import read_plain
from fleetpv.readers.table import Source, Table
from fleetpv.schema import Kind

__all__ = ["Source", "Table", "read"]


def read(kind: Kind, source: Source, zone: str | None) -> Iterator[Table]:
    """One source, in one or more parts. ``zone`` is that of stamps without an offset."""
    for table in read_plain(kind, source):
        yield checked(kind, table, zone)
