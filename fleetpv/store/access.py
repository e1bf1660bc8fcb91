"""Opening a store, and changing it all or nothing.

A writer puts new groups beside the old ones, and publishes them by replacing the root's ``zarr.json``.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from filelock import FileLock, Timeout

from fleetpv.errors import InputError, StoreError
from fleetpv.store.groups import Group
from fleetpv.store.manifest import Manifest

Location = str | os.PathLike[str]

KINDS = ("register", "stations", "power", "weather", "weather_forecast", "state", "parameters", "forecasts")
WAIT_SECONDS = 60
_RECORD, _LOCK = "zarr.json", "writer.lock"


@dataclass
class Store:
    """One published version of a store."""

    root: str
    manifest: Manifest

    def group(self, path: str) -> Group:
        return Group(self.root, path)


class Draft(Store):
    """A version in the making. It reads like a store that has the changes so far."""

    def new_group(self, kind: str, attrs: dict[str, Any] | None = None) -> Group:
        if not (Path(self.root) / kind / _RECORD).exists():
            self.group(kind).create()
        return self.group(f"{kind}/{uuid4().hex[:16]}").create(attrs)

    def discard(self, path: str) -> None:
        """Free the room of a group that this draft made and no longer needs."""
        shutil.rmtree(Path(self.root) / path)


def open_store(location: Location) -> Store:
    root = Path(location).absolute()
    try:
        return Store(str(root), Manifest.decode((root / _RECORD).read_bytes(), str(location)))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{location} is not a fleetpv store. `fleetpv ingest` creates one.") from None


@contextmanager
def changing(location: Location, *, create: bool = False) -> Iterator[Draft]:
    """Hold the writer's lock, and publish the draft if the block ends well and has changed it."""
    root = Path(location).absolute()
    fresh = not root.exists()
    if not create:
        open_store(location)
    elif not fresh and not (root / _RECORD).exists() and not _is_vacant(root):
        raise InputError(f"{location} exists and is not a fleetpv store. Name a new or empty folder.")
    root.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(root / _LOCK).acquire(timeout=WAIT_SECONDS)
    except Timeout:
        raise StoreError(f"{location} is being written by another process. Try again when it has ended.") from None
    with lock:
        exists = (root / _RECORD).exists()
        draft = Draft(str(root), open_store(location).manifest if exists else Manifest())
        before, keep = draft.manifest.encode() if exists else None, draft.manifest.paths()
        try:
            yield draft
            if (after := draft.manifest.encode()) != before:
                (root / f"{_RECORD}.new").write_bytes(after)
                (root / f"{_RECORD}.new").replace(root / _RECORD)
                keep = draft.manifest.paths()
        finally:
            _sweep(root, keep)
            if fresh and not (root / _RECORD).exists():
                shutil.rmtree(root, ignore_errors=True)


def _is_vacant(root: Path) -> bool:
    """Empty, or left by a first ingest that was cut off."""
    names = {entry.name for entry in root.iterdir()} if root.is_dir() else None
    return names is not None and (not names or (_LOCK in names and names <= {*KINDS, _LOCK, f"{_RECORD}.new"}))


def _sweep(root: Path, keep: set[str]) -> None:
    for kind in KINDS:
        groups = [entry for entry in (root / kind).glob("*") if entry.is_dir()]
        unused = [entry for entry in groups if f"{kind}/{entry.name}" not in keep]
        for entry in [root / kind] if len(unused) == len(groups) else unused:
            shutil.rmtree(entry, ignore_errors=True)
