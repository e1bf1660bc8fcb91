"""A file, a member of a zip or a Zarr folder, as text, lines or a file on disk."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from fleetpv.errors import InputError
from fleetpv.readers.files import Content, contents_of, is_zarr

#: Text is read whole.
MOST_BYTES, MOST_LINES = 2**30, 30_000_000
_HEAD = 4096


@dataclass(frozen=True)
class Part:
    """``head`` is the first bytes, unpacked. A Zarr folder has none, and no ``content``."""

    path: Path
    name: str
    head: bytes = b""
    content: Content | None = None

    @property
    def stem(self) -> str:
        return self.content.stem if self.content else self.path.stem

    def chunks(self) -> Iterator[bytes]:
        return self.content.chunks() if self.content else iter(())

    def text(self) -> str:
        whole, lines = bytearray(), 0
        for chunk in self.chunks():
            whole += chunk
            lines += chunk.count(b"\n")
            if len(whole) > MOST_BYTES or lines > MOST_LINES:
                raise InputError(f"{self.name} has over {MOST_BYTES:,} bytes or {MOST_LINES:,} lines. Split it.")
        try:
            return whole.decode("utf-8-sig")
        except UnicodeDecodeError:
            return whole.decode("latin-1")

    def lines(self) -> pl.DataFrame:
        """Each ``line`` that is not blank, with its number as ``row``."""
        lines = pl.DataFrame({"line": self.text().split("\n")}).with_row_index("row", 1)
        return lines.with_columns(pl.col("line").str.strip_chars_end(" \r")).filter(pl.col("line") != "")

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """For libraries that need a real file, unpacked."""
        if self.content is None or self._is_as_stored():
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "part").open("wb") as copy:
                copy.writelines(self.chunks())
            yield Path(folder, "part")

    def _is_as_stored(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(len(self.head)) == self.head


def parts_of(path: Path) -> Iterator[Part]:
    """A zip's member can be read only until the next is asked for."""
    if is_zarr(path):
        yield Part(path, str(path))
        return
    for content in contents_of(path):
        yield Part(path, content.name, content.head(_HEAD).removeprefix(b"\xef\xbb\xbf"), content)
