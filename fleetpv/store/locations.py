"""From what a user calls a store to the medium that holds it."""

import os
import re
from functools import lru_cache
from pathlib import Path

from fleetpv.errors import InputError
from fleetpv.store.folder import Folder
from fleetpv.store.medium import Medium

Location = str | os.PathLike[str]


def root_of(location: Location) -> str:
    """An absolute path or an ``s3://`` URL, which means the same to a worker."""
    given = os.fspath(location)
    if url := re.fullmatch(r"s3:/+(.*?)/*", given, re.IGNORECASE):  # pathlib leaves one slash of the two
        if not url[1]:
            raise InputError(f"{given} names no bucket. Write s3://BUCKET/PATH.")
        return f"s3://{url[1]}"
    if re.match(r"[a-z][a-z0-9+]+:/", given, re.IGNORECASE):
        raise InputError(f"{given}: a store is a folder or an s3:// URL.")
    return str(Path(given).absolute())


def medium_at(root: str) -> Medium:
    if not root.startswith("s3://"):
        return Folder(root)
    return _bucket(root, frozenset(item for item in os.environ.items() if item[0].startswith("AWS_")))


@lru_cache(maxsize=16)
def _bucket(root: str, settings: object) -> Medium:
    """One client, with its connections, for as long as the settings in the environment stay the same."""
    try:
        from fleetpv.store.bucket import Bucket
    except ImportError:
        raise InputError(f"{root} needs the s3 extra: pip install 'fleetpv[s3]'.") from None
    return Bucket(root)
