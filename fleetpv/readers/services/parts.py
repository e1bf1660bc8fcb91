"""A file, a compressed file or a member of a zip, behind one face."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import polars as pl

from fleetpv.errors import InputError

#: What the standard library raises for broken content.
DAMAGE = (OSError, ValueError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
#: The most that is unpacked into memory, and the most that is unpacked as a stream or to disk.
MOST_IN_MEMORY, MOST_STREAMED = 2**30, 2**34
_HEAD, _BLOCK = 4096, 2**20
_PACKED: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class Part:
    path: Path
    member: zipfile.ZipInfo | None = None
    unpack: Callable[[Path], Any] | None = None

    @property
    def name(self) -> str:
        return f"{self.path} ({self.member.filename})" if self.member else str(self.path)

    @cached_property
    def head(self) -> bytes:
        """The first bytes, or none if they cannot be read."""
        try:
            with self._open() as stream:
                return stream.read(_HEAD).removeprefix(b"\xef\xbb\xbf")
        except DAMAGE:
            return b""

    def blocks(self, most: int) -> Iterator[bytes]:
        size = 0
        with self._open() as stream:
            while block := stream.read(_BLOCK):
                size += len(block)
                if max(size, self.member.file_size if self.member else 0) > most:
                    raise InputError(f"{self.name} holds more than {most / 2**30:g} GiB. Split it into several files.")
                yield block

    def text(self) -> str:
        content = b"".join(self.blocks(MOST_IN_MEMORY))
        try:
            return content.decode("utf-8-sig")
        except UnicodeDecodeError:
            return content.decode("latin-1")

    def lines(self) -> pl.DataFrame:
        """Each ``line`` that is not blank, with its number as ``row``."""
        lines = pl.DataFrame({"line": self.text().split("\n")}).with_row_index("row", 1)
        return lines.with_columns(pl.col("line").str.strip_chars_end(" \r")).filter(pl.col("line") != "")

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """For libraries that need a real file."""
        if not (self.member or self.unpack):
            yield self.path
            return
        folder = Path(tempfile.mkdtemp())
        try:
            with (folder / "part").open("wb") as copy:
                copy.writelines(self.blocks(MOST_STREAMED))
            yield folder / "part"
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            if self.member:
                yield stack.enter_context(stack.enter_context(zipfile.ZipFile(self.path)).open(self.member))
            else:
                yield stack.enter_context(self.unpack(self.path) if self.unpack else self.path.open("rb"))


def parts_of(path: Path) -> list[Part]:
    """None for what cannot be opened: the table readers say why."""
    if path.is_dir():
        return [Part(path)]
    magic = Part(path).head
    if magic.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(path) as archive:
                return [Part(path, member) for member in archive.infolist() if not member.is_dir()]
        except DAMAGE:
            return []
    unpack = next((opener for start, opener in _PACKED.items() if magic.startswith(start)), None)
    return [Part(path, unpack=unpack)] if magic else []
